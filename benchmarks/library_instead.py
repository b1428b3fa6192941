"""Swapping one piece of Flowtile's own code for the library that it stands in for, before any kernel is loaded."""

import math
import os
import shutil
import zlib

import numpy as np


def _compile_apart(name: str) -> None:
    os.environ["NUMBA_CACHE_DIR"] = os.path.join(os.environ["TMPDIR"], f"kernels-{name}")


def zlib_for_deflate() -> None:
    from flowtile.core.rasters import geotiff

    def compressed(blocks):
        streams = [zlib.compress(block, 1) for block in blocks]
        padded = b"".join(stream + bytes(-len(stream) % 8) for stream in streams)
        return np.frombuffer(padded, np.uint8), np.array([len(stream) for stream in streams])

    geotiff.compressed = compressed


def ogr_for_rtree() -> None:
    from flowtile.core.vectors import rtree

    rtree.can_be_packed = lambda: False


def math_for_log_exp() -> None:
    _compile_apart("math")
    from flowtile.core.engine import log_exp

    log_exp.log = math.log
    log_exp.exp = math.exp


def empty_cache() -> None:
    _compile_apart("anew")
    shutil.rmtree(os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)


def no_private_switches() -> None:
    empty_cache()
    from flowtile.core.engine import numba_internals

    numba_internals.SWITCHES.clear()
