"""The wait for donors, on which every walk with the flow rests.

Each cell, node or link has a count of the donors that it is still *waiting* for. It may pass on only when that is 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..engine.jit import helper
from ..engine.layouts import Cells, PerItem, Raveled, Steps

ALL_BITS = -1


def plus(a: Any, b: Any) -> Any:
    """Add two numbers. A complex one is a sum and its rounding error, so that the order of adding hardly matters."""
    return a + b


@overload(plus)
def _compile_plus(a, b):  # type: ignore[no-untyped-def]  # Numba compares these parameters with the inner ones.
    if not isinstance(a, types.Complex):
        return lambda a, b: a + b

    def compensated(a, b):  # type: ignore[no-untyped-def]
        total = a.real + b.real
        from_b = total - a.real
        return complex(total, a.imag + b.imag + ((a.real - (total - from_b)) + (b.real - from_b)))

    return compensated


@helper
def count_off_donor(waiting: PerItem, receiver: int, queue: PerItem, tail: int, counting_bits: int) -> int:
    """Let the receiver wait for one donor less, and queue it if that was its last. Returns the new tail.

    ``counting_bits`` are those of ``waiting`` that hold the count: split flow keeps something else in the others.
    The receiver is written to the queue in any case, which spares a branch. So the queue needs a spare item.
    """
    still_waiting = waiting[receiver] - 1
    waiting[receiver] = still_waiting
    queue[tail] = receiver
    return tail + np.uint64((still_waiting & counting_bits) == 0)


@helper
def pass_on(
    codes: Raveled, step: Steps, waiting: Raveled, totals: Raveled | None, cell: int, queue: Cells, tail: int
) -> int:
    """Hand a cell's total to its one receiver. Returns the new tail of the queue."""
    receiver = cell + step[codes[cell]]
    if totals is not None:
        totals[receiver] = plus(totals[receiver], totals[cell])
    return count_off_donor(waiting, receiver, queue, tail, ALL_BITS)
