"""Calling GDAL without touching the process-wide settings, which belong to QGIS."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Callable

from osgeo import gdal

from ..common.errors import FlowtileError, cannot_write
from ..common.system import library_behind

_NO_REASON = "GDAL gave no reason"


class UnexplainedError(FlowtileError):
    """A call failed, and GDAL did not say why."""


@contextmanager
def complaints(level: int = gdal.CE_Failure) -> Iterator[list[str]]:
    """Collect what GDAL reports on this thread, whether its exceptions are on or off."""
    reported: list[str] = []

    def listen(severity: int, number: int, text: str) -> None:
        if severity >= level:
            reported.append(text)

    gdal.PushErrorHandler(listen)
    try:
        yield reported
    except RuntimeError as error:
        reported.append(str(error))
        error.__traceback__ = None  # From Python 3.12 on, it would hold all the callers' frames in a cycle.
    finally:
        gdal.PopErrorHandler()


@contextmanager
def checked(problem: str, remedy: str) -> Iterator[None]:
    """Raise for any failure that GDAL reports. It may report one and still return zeros as if they were data."""
    with complaints() as reported:
        yield
    if reported:
        reason = reported[0].strip().rstrip(".") or _NO_REASON
        kind = UnexplainedError if reason == _NO_REASON else FlowtileError
        raise kind(f"{problem} ({reason}). {remedy}")


@contextmanager
def writing(path: object) -> Iterator[None]:
    with complaints() as reported:
        yield
    if reported:
        raise cannot_write(path, reported[0])


def require(succeeded: object) -> None:
    """Stop at a call that failed while exceptions are off. Use it inside ``checked``."""
    if not succeeded:
        raise RuntimeError(_NO_REASON)


@cache
def _c_library() -> ctypes.CDLL:
    library = library_behind(gdal._gdal.__file__, windows_name="gdal303.dll")
    library.CPLGetThreadLocalConfigOption.restype = ctypes.c_char_p
    return library


def _get_option_by_c(key: str, default: None) -> str | None:
    value = _c_library().CPLGetThreadLocalConfigOption(key.encode(), default)
    return None if value is None else value.decode()


def _set_option_by_c(key: str, value: str | None) -> None:
    _c_library().CPLSetThreadLocalConfigOption(key.encode(), None if value is None else value.encode())


# GDAL 3.3 has these two, but its bindings do not.
_get_option = getattr(gdal, "GetThreadLocalConfigOption", _get_option_by_c)
_set_option = getattr(gdal, "SetThreadLocalConfigOption", _set_option_by_c)


@contextmanager
def settings(**values: str) -> Iterator[None]:
    """Set configuration options for this thread alone."""
    before = {key: _get_option(key, None) for key in values}
    for key, value in values.items():
        _set_option(key, value)
    try:
        yield
    finally:
        for key, earlier in before.items():
            _set_option(key, earlier)


@contextmanager
def following(advance: Callable[[float], None]) -> Iterator[Callable[..., int]]:
    """Make a progress callback for GDAL. What ``advance`` raises stops the call, and is raised again after it."""
    raised: list[BaseException] = []

    def progress(fraction: float, *_: Any) -> int:
        try:
            advance(fraction)
        except BaseException as error:
            raised.append(error)
        return int(not raised)

    try:
        yield progress
    finally:
        if raised:
            raise raised[0]


def close(dataset: gdal.Dataset | None) -> None:
    """Close now, even if a frame kept by a traceback or by Dask's profiler still refers to the dataset."""
    if dataset is None:
        return
    if not hasattr(dataset, "Close"):  # Before GDAL 3.8.
        if dataset.thisown:
            type(dataset).__swig_destroy__(dataset)  # This disowns it, so it is not freed again.
        return
    try:
        dataset.Close()
    except RuntimeError:
        # GDAL 3.10 has freed the dataset by now, and would crash by freeing it again.
        if dataset.this is not None:
            dataset.thisown = False
        raise


@contextmanager
def closing(dataset: gdal.Dataset | None) -> Iterator[gdal.Dataset]:
    require(dataset)
    try:
        yield dataset
    finally:
        close(dataset)


def try_open(path: str, kind: int = gdal.OF_RASTER) -> gdal.Dataset | None:
    with complaints():
        return gdal.OpenEx(path, kind)
    return None
