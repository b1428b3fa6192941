"""Names for how an array is laid out, so that a kernel's signature says it. To Python and Numba they are all the same.

Kernels check no bounds, so an array in another layout gives wrong numbers and no error.
"""

import numpy as np

# An item for each cell.
Padded = np.ndarray  # A tile with its ring, in two dimensions.
Raveled = np.ndarray  # The same in one dimension, so that a neighbour is one of the Steps away.
Strip = np.ndarray  # A part of a Raveled, from ``three_rows`` or ``centres``.
Row = np.ndarray  # A part of one row.
Unpadded = np.ndarray  # Any window, with no ring, in two dimensions.
RaveledPerTile = np.ndarray  # A mapped store: a Raveled for each tile.

# An item for each of something else.
PerRow = np.ndarray
PerSlot = np.ndarray  # Of one tile's rim.
PerNode = np.ndarray  # Of all rims, in one dimension.
PerItem = np.ndarray  # Of the things that the kernel is about: links, basins, labels, points or vertices.

Cells = np.ndarray  # Indices into a Raveled.
Steps = np.ndarray  # From ``neighbours.steps``.
Lookup = np.ndarray  # To look values up in, or with named rows or columns.
Bytes = np.ndarray
