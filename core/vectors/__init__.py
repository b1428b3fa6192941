"""Lines and polygons on their way in and out."""
