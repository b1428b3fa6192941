"""Lines and polygons on their way out."""
