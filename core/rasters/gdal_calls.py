"""Calling GDAL without touching the process-wide settings, which belong to QGIS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from osgeo import gdal

from ..common.errors import FlowtileError, cannot_write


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
    finally:
        gdal.PopErrorHandler()


@contextmanager
def checked(problem: str, remedy: str) -> Iterator[None]:
    """Raise for any failure that GDAL reports. It may report one and still return zeros as if they were data."""
    with complaints() as reported:
        yield
    if reported:
        raise FlowtileError(f"{problem} ({reported[0].strip().rstrip('.')}). {remedy}")


@contextmanager
def writing(path: object) -> Iterator[None]:
    with complaints() as reported:
        yield
    if reported:
        raise cannot_write(path, reported[0])


def require(succeeded: object) -> None:
    """Inside ``checked``, stop at a call that failed while exceptions are off."""
    if not succeeded:
        raise RuntimeError("GDAL gave no reason")


@contextmanager
def settings(**values: str) -> Iterator[None]:
    """Configuration options for this thread alone."""
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in values}
    for key, value in values.items():
        gdal.SetThreadLocalConfigOption(key, value)
    try:
        yield
    finally:
        for key, value in before.items():
            gdal.SetThreadLocalConfigOption(key, value)


@contextmanager
def following(advance: Callable[[float], None]) -> Iterator[Callable[..., int]]:
    """A progress callback for GDAL. What ``advance`` raises stops the call, and is raised again after it."""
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
