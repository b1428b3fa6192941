"""The byte in which the core keeps a cell's direction: a code in the low four bits, and marks in the high four.

This is the only place that gives a bit a meaning.
"""

# The codes 0 to 7 are the directions, anticlockwise from east. Flow ends at all the others.
UNDEFINED = 8
NODATA = 9
DECLARED_END = 10  # An outlet or a sink that is meant to be one. Nothing is amiss there.
STREAM_END = 11  # A stream cell, for a walk that goes no farther than the streams.
INVALID = 15
CODE_BITS = 0b1111

COAST = 16  # With OUTLET: that nodata is the sea.
BESIDE_HIGHER = 32  # With FLAT, and only until the flat is drained: a neighbour is higher.
OUTLET = 64  # The direction leads off the raster or into nodata.
FLAT = 128  # The cell has no lower neighbour, and follows its flat to a way out.

ROW_STEP = (0, -1, -1, -1, 0, 1, 1, 1)
COLUMN_STEP = (1, 1, 0, -1, -1, -1, 0, 1)
