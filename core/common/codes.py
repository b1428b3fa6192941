"""The direction codes that the core works in: 0 to 7 anticlockwise from east, then these."""

UNDEFINED = 8
NODATA = 9
DECLARED_END = 10  # An outlet that its encoding marks as one. Flow ends as at UNDEFINED, but nothing is amiss.
INVALID = 15
CODE_BITS = 15
OUTLET = 64  # Added to a direction that leads off the raster or into nodata, for encodings that mark such cells.
COAST = 16  # Added as well if that nodata is the sea.
FLAT = 128  # Added to the direction of a cell that has no lower neighbour, and follows its flat to a way out.

ROW_STEP = (0, -1, -1, -1, 0, 1, 1, 1)
COLUMN_STEP = (1, 1, 0, -1, -1, -1, 0, 1)
