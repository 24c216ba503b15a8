"""A ball or an ellipsoid for each access point. Its rates are guarantees."""
