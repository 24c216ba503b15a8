"""From run folders to points, with their statistics, names and units."""
