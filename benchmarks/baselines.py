"""The five flow accumulation algorithms that Zhou, Dong and Wei (2019) compare, as single-threaded Numba functions.

The paper is "A fast and simple algorithm for calculating flow accumulation matrices from raster digital elevation
models", doi:10.1007/s11707-018-0725-9. The steps follow its abstract and the authors' FastFlow program, which is also
the source for the four older algorithms. The code is new. On their machine and their data, they give these seconds for
100 million cells: Wang's 14.42, Jiang's 15.90, basin tree indices 18.95, recursion 10.87, and their own tracing 5.26.

Each function takes a 2-D uint8 array of Flowtile codes that has a one-cell ring of nodata, no loop and fewer than 2³²
cells (2³¹ for Jiang's). It returns uint32 counts of the same shape, own cell included, and 0 on nodata.

All five have the same advantages, so that a timing compares algorithms: flat unsigned indices, no bounds tests, inflows
counted by one vectorised pass, and queues and stacks that are allocated once, of which only the part in use takes
memory. The ring and the undefined code are Flowtile's: flow ends at an undefined cell and before a nodata cell.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

UNDEFINED = 8
NODATA = 9


@njit(inline="always")
def _steps(width: int) -> np.ndarray:
    """The index offset for each code. Unsigned sums wrap round, and spare Numba's test for a negative index."""
    return np.array([1, 1 - width, -width, -1 - width, -1, width - 1, width, width + 1]).astype(np.uint64)


@njit(inline="always")
def _drains_here(codes: np.ndarray, neighbour: np.uint64, side: int) -> bool:
    """Whether the neighbour that lies in direction ``side`` points back."""
    return codes[neighbour] == side ^ 4


@njit
def _count_inflows(grid: np.ndarray, counts: np.ndarray, base: int, sign: int) -> None:
    """Set the flat ``counts`` to base + sign * (the paper's NIDP, number of input drainage paths), or 0 on nodata."""
    # One flat loop, the ring included: Numba 0.56 does not vectorise this row by row.
    codes = grid.ravel()
    width = grid.shape[1]
    above = codes
    here = codes[width:]
    below = codes[2 * width :]
    out = counts[width + 1 :]
    for x in range(below.size - 2):
        inflows = (above[x] == 7) + (above[x + 1] == 6) + (above[x + 2] == 5) + (here[x] == 0) + (here[x + 2] == 4)
        inflows += (below[x] == 1) + (below[x + 1] == 2) + (below[x + 2] == 3)
        out[x] = (base + sign * inflows) * (here[x + 1] != NODATA)


@njit
def _own_shares(codes: np.ndarray) -> np.ndarray:
    total = np.empty(codes.size, np.uint32)
    for cell in range(codes.size):
        total[cell] = codes[cell] != NODATA
    return total


@njit
def wang(grid: np.ndarray) -> np.ndarray:
    """Wang et al. (2011): queue every source; a cell joins the queue when its last inflow has been added to it.

    Interpreted: the first-in, first-out queue is a plain array, since no cell enters it twice.
    """
    codes = grid.ravel()
    steps = _steps(grid.shape[1])
    total = _own_shares(codes)
    waiting = np.zeros(codes.size, np.uint8)
    _count_inflows(grid, waiting, 0, 1)
    queue = np.empty(codes.size, np.uint32)
    head = tail = 0
    for source in range(codes.size):
        if waiting[source] == 0 and codes[source] != NODATA:
            queue[np.uint64(tail)] = source
            tail += 1
    while head < tail:
        cell = np.uint64(queue[np.uint64(head)])
        head += 1
        if codes[cell] == UNDEFINED:
            continue
        down = cell + steps[codes[cell]]
        if codes[down] == NODATA:
            continue
        total[down] += total[cell]
        waiting[down] -= 1
        if waiting[down] == 0:
            queue[np.uint64(tail)] = down
            tail += 1
    return total.reshape(grid.shape)


@njit
def jiang(grid: np.ndarray) -> np.ndarray:
    """Jiang et al. (2013): like Wang's, but the inflow counts live in the result, as -1 - count, and need no matrix.

    A cell that has risen to -1 goes on a stack. It has had no room for a partial sum, so it then gathers its total from
    its eight neighbours.

    Interpreted: the sums are signed while it runs, and the result is an unsigned view of them.
    """
    codes = grid.ravel()
    steps = _steps(grid.shape[1])
    total = np.zeros(codes.size, np.int32)
    _count_inflows(grid, total, -1, -1)
    stack = np.empty(codes.size, np.uint32)
    size = 0
    for source in range(codes.size):
        if total[source] == -1:
            stack[np.uint64(size)] = source
            size += 1
    while size:
        size -= 1
        cell = np.uint64(stack[np.uint64(size)])
        gathered = 1
        for side in range(8):
            up = cell + steps[side]
            gathered += total[up] * _drains_here(codes, up, side)
        total[cell] = gathered
        if codes[cell] == UNDEFINED:
            continue
        down = cell + steps[codes[cell]]
        if codes[down] == NODATA:
            continue
        total[down] += 1
        if total[down] == -1:
            stack[np.uint64(size)] = down
            size += 1
    return total.view(np.uint32).reshape(grid.shape)


@njit
def basin_tree(grid: np.ndarray) -> np.ndarray:
    """Su et al. (2015): list each basin's cells breadth first from its outlet, then add them up in reverse order.

    Interpreted: an outlet is any cell where flow ends, found by its own code and not by a search for the border. Each
    basin is summed as soon as it is listed, so one list serves them all. FastFlow also counts inflows here and never
    reads them; that is left out.
    """
    codes = grid.ravel()
    steps = _steps(grid.shape[1])
    total = _own_shares(codes)
    tree = np.empty(codes.size + 1, np.uint32)
    for index in range(codes.size):
        outlet = np.uint64(index)
        code = codes[outlet]
        if code == NODATA or (code != UNDEFINED and codes[outlet + steps[code]] != NODATA):
            continue
        tree[0] = outlet
        head, tail = 0, 1
        while head < tail:
            cell = np.uint64(tree[np.uint64(head)])
            head += 1
            for side in range(8):
                # Always written and only sometimes kept: a branch here could not be predicted.
                up = cell + steps[side]
                tree[np.uint64(tail)] = up
                tail += _drains_here(codes, up, side)
        for position in range(tail - 1, 0, -1):
            cell = np.uint64(tree[np.uint64(position)])
            total[cell + steps[codes[cell]]] += total[cell]
    return total.reshape(grid.shape)


@njit
def recursive(grid: np.ndarray) -> np.ndarray:
    """Freeman (1991), Choi (2012): a cell's total is 1 plus those of the neighbours that drain to it, each found once.

    Interpreted: the recursion runs on an explicit stack, so a river of any length fits. A frame is one byte, the side
    at which the caller goes on; the caller itself is the cell downstream. Cells are visited as real calls visit them.
    """
    codes = grid.ravel()
    steps = _steps(grid.shape[1])
    total = np.zeros(codes.size, np.uint32)
    stack = np.empty(codes.size, np.uint8)
    for start in range(codes.size):
        if total[start] != 0 or codes[start] == NODATA:
            continue
        cell = np.uint64(start)
        side = 0
        depth = 0
        total[cell] = 1
        while True:
            while side < 8:
                up = cell + steps[np.uint64(side)]
                if not _drains_here(codes, up, side):
                    side += 1
                elif total[up] != 0:
                    total[cell] += total[up]
                    side += 1
                else:
                    stack[np.uint64(depth)] = side + 1
                    cell = up
                    side = 0
                    depth = depth + 1
                    total[cell] = 1
            if depth == 0:
                break
            down = cell + steps[codes[cell]]
            total[down] += total[cell]
            depth -= 1
            cell = down
            side = np.int64(stack[np.uint64(depth)])
    return total.reshape(grid.shape)


@njit
def zhou(grid: np.ndarray) -> np.ndarray:
    """Zhou, Dong and Wei (2019): walk down from each source, and stop at a junction that waits for another branch.

    The last branch to arrive finds the junction's count at 1, as on an interior cell, and walks on. No count falls to
    0, so the scan never takes a junction for a source.

    Interpreted: nothing but where flow ends, as for all five.
    """
    codes = grid.ravel()
    steps = _steps(grid.shape[1])
    total = _own_shares(codes)
    waiting = np.zeros(codes.size, np.uint8)
    _count_inflows(grid, waiting, 0, 1)
    for source in range(codes.size):
        if waiting[source] != 0 or codes[source] == NODATA:
            continue
        cell = np.uint64(source)
        carried = np.uint32(1)
        while codes[cell] != UNDEFINED:
            cell += steps[codes[cell]]
            if codes[cell] == NODATA:
                break
            carried = np.uint32(carried + total[cell])
            total[cell] = carried
            if waiting[cell] > 1:
                waiting[cell] -= 1
                break
    return total.reshape(grid.shape)


BASELINES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "wang": wang,
    "jiang": jiang,
    "basin_tree": basin_tree,
    "recursive": recursive,
    "zhou": zhou,
}
