"""A ball or an ellipsoid on each link, for one-antenna users. Its worst case is exact."""
