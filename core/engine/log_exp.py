"""Logarithm and exponential for kernels, good to about 1e-12. Unlike the C library's, they let a loop vectorise.

Both split off a power of 2 and sum a series for the rest. What they gain is in docs/architecture.md.
"""

from __future__ import annotations

import math

import numpy as np
from numba.extending import register_jitable

from .jit import OPTIONS

_fused = register_jitable(forceinline=True, fastmath={"contract"}, **OPTIONS)
LN_2 = math.log(2)
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the lowest bits.
_ATANH = tuple(2 / n for n in (13, 11, 9, 7, 5, 3, 1))
_EXP = tuple(1 / math.factorial(n) for n in range(10, -1, -1))


@_fused
def log(x: float) -> float:
    """Take the logarithm of a finite number above 0."""
    bits = np.float64(x).view(np.int64)
    doublings = (bits - _ROOT_OF_HALF) >> 52
    near_1 = np.int64(bits - (doublings << 52)).view(np.float64)
    # The logarithm is twice the inverse hyperbolic tangent of this, whose series is short.
    ratio = (near_1 - 1) / (near_1 + 1)
    square = ratio * ratio
    series = _ATANH[0]
    for term in range(1, len(_ATANH)):
        series = series * square + _ATANH[term]
    return np.float64(np.int32(doublings)) * LN_2 + ratio * series


@_fused
def exp(x: float) -> float:
    """Take the exponential of a number below 700. Far below 0 it gives almost 0."""
    x = x if x > -700 else -700.0
    rounded = np.float64(x * (1 / LN_2) + _ROUNDER)
    remainder = x - (rounded - _ROUNDER) * LN_2
    series = _EXP[0]
    for term in range(1, len(_EXP)):
        series = series * remainder + _EXP[term]
    power_of_2 = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
    return series * power_of_2
