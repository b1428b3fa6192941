"""Where lines and polygons go: to a function, to a file, or to a caller that takes whole tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Callable, Protocol, Union, runtime_checkable

from osgeo import gdal

from ..common.errors import FlowtileError
from ..common.options import PathLike
from ..rasters.formats import driver_for
from ..vectors.files import Fields, Schema, write_features
from ..vectors.table import Table
from .plan import Plan

Write = Callable[[Iterable[Table]], None]


@runtime_checkable
class TableTarget(Protocol):
    def add_columns(self, columns: Fields) -> None: ...

    def write(self, tables: Iterable[Table]) -> None: ...


FeatureTarget = Union[PathLike, Callable[[bytes, Sequence[Any]], None], TableTarget]


def _hand_over(target: Callable[[bytes, Sequence[Any]], None], tables: Iterable[Table]) -> None:
    for table in tables:
        for wkb, values in table.rows():
            target(wkb, values)


def open_features(plan: Plan, target: FeatureTarget | None, schema: Schema, added: Fields = ()) -> Write | None:
    """Check a target now, and return the function that fills it. The ``added`` fields come from the inputs."""
    if target is None:
        return None
    if callable(target):
        return partial(_hand_over, target)
    if isinstance(target, TableTarget):
        target.add_columns(added)
        return target.write
    schema = schema._replace(fields=[*schema.fields, *added])
    destination = plan.job.publisher.claim(target)
    driver = driver_for(destination.path, gdal.DCAP_VECTOR)
    if not destination.path.suffix.islower():
        raise FlowtileError(f"OGR would rename {destination.path.name}. Write its extension in lower case.")
    return partial(write_features, destination, driver, plan.grid.wkt, schema, plan.job.check_cancel)
