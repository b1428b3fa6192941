"""Putting the user's points, lines and polygons on the grid."""
