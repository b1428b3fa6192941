"""Adding so that the order hardly matters."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import overload


def plus(a: Any, b: Any) -> Any:
    """Addition. A complex number here is a sum and its rounding error, so that the order of adding hardly matters."""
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
