"""One call of an algorithm: its parameter values in the core's terms, and its results in Processing's."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Callable

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
)

from ...core import Cancelled, Feedback, FlowtileError, Preparation
from ...core.common.options import MAX_THREADS, UNITS, Captions, Earlier
from ...core.common.wording import verbatim, worded
from ...core.jobs.publishing import HostedOptions, Publisher
from . import loading, saved_styles, styles
from .fields import Layout
from .layers import Layers, is_set, temporary_folder
from .parameters import INPUT_ENCODINGS, OUTPUT_ENCODINGS, label_of
from .resources import tr
from .sinks import Caller, Features, FeatureSchema, location_of_target, target_of


class ProcessingFeedback(Feedback):
    """Warnings wait, so that they come last in the log."""

    def __init__(self, feedback: QgsProcessingFeedback, warnings: list[str]) -> None:
        self._feedback = feedback
        self._warnings = warnings

    def info(self, text: str) -> None:
        self._feedback.pushInfo(text)

    def warning(self, text: str) -> None:
        self._warnings.append(text)

    def progress(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        return self._feedback.isCanceled()


class Call:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        values: dict[str, Any],
        context: QgsProcessingContext,
        feedback: Feedback,
        layers: Layers,
        cleanup: ExitStack,
    ) -> None:
        self._algorithm = algorithm
        self._values = values
        self._context = context
        self.feedback = feedback
        cleanup.callback(layers.close)
        self._labels = partial(label_of, algorithm)
        self.layers = layers
        self.results: dict[str, Any] = {}
        self._features: dict[str, Features] = {}
        self.styles: dict[str, styles.Style | None] = {}
        self.facts: dict[str, Any] = {}
        # The panel sets these.
        self.earlier = Earlier()
        self.outlet_numbers: Sequence[int] = ()
        self.wants_overviews = False
        # Entered first, so that the drafts' folders go only after their files are closed.
        self.publisher = Publisher(cleanup.enter_context(ExitStack()))
        self.publisher.protect(layers.files)
        cleanup.callback(self._features.clear)  # They refer back to this call, and no QGIS object may wait in a cycle.

    def _read(self, how: str, name: str) -> Any:
        # The other values may be layers that have been removed since.
        own = {name: self._values[name]} if name in self._values else {}
        return getattr(self._algorithm, f"parameterAs{how}")(own, name, self._context)

    def check_cancel(self) -> None:
        if self.feedback.cancelled():
            raise Cancelled

    def warn(self, text: str) -> None:
        self.feedback.warning(worded(text, self._labels))

    def flag(self, name: str) -> bool:
        return self._read("Boolean", name)

    def number(self, name: str) -> float:
        return self._read("Double", name)

    def whole_number(self, name: str) -> int:
        return self._read("Int", name)

    def text(self, name: str) -> str:
        return self._read("String", name)

    def number_if_set(self, name: str) -> float | None:
        return self.number(name) if is_set(self._values.get(name), self._context) else None

    def choice(self, name: str, options: Sequence[Any]) -> Any:
        return options[self._read("Enum", name)]

    def outlets(self) -> dict[str, Any]:
        """Return the keywords that give the core the user's points."""
        points = self.layers.points
        field = self.text("AREA_FIELD")
        if points is None:
            return {}
        column = self.layers.point_fields.lookupField(field)
        if field and (column < 0 or not self.layers.point_fields[column].isNumeric()):
            raise FlowtileError(
                tr("⟦outlets⟧ has no field of numbers named “{}”. Choose another ⟦area_field⟧.").format(verbatim(field))
            )
        areas = [(point.attributes[column] or None) if field else point.published_km2 for point in points]
        return {
            "outlets": [point.place for point in points],
            "outlet_names": [point.name for point in points],
            "outlet_areas": areas if field or any(areas) else (),
        }

    def preparation(self) -> Preparation:
        """Read the preparation from those of its parameters that the algorithm has."""
        readers: dict[str, Callable[[str], Any]] = {
            "gap_width": self.whole_number,
            "burn_depth": self.number,
            "breach_distance": self.whole_number,
            "barrier_width": self.number,
            "culvert_reach": self.number,
            "wall_height": self.number,
            "max_cut": self.number_if_set,
            "sea_level": self.number_if_set,
            **dict.fromkeys(("rivers", "culverts", "sinks", "walls"), self.layers.shapes.get),
        }
        has = self._algorithm.parameterDefinition
        return Preparation(**{name: read(name.upper()) for name, read in readers.items() if has(name.upper())})

    def encoding(self) -> str | None:
        return self.choice("ENCODING", INPUT_ENCODINGS)

    def output_encoding(self) -> str:
        return self.choice("OUTPUT_ENCODING", OUTPUT_ENCODINGS)

    def shares(self) -> dict[str, Any]:
        units = self.choice("UNITS", UNITS)
        return {
            "weights": self.layers.rasters.get("WEIGHTS"),
            "units": units,
            "include_self": self.flag("INCLUDE_SELF"),
        }

    def is_as_preselected(self, output: str) -> bool:
        """Tell whether an output goes to a temporary layer that is to be loaded, as an untouched dialog has it."""
        value = self._values.get(output)
        is_defined = isinstance(value, QgsProcessingOutputLayerDefinition)
        return is_defined and target_of(value, self._context) == QgsProcessing.TEMPORARY_OUTPUT

    def leave_off_the_map(self, output: str) -> None:
        """Keep a layer of features from being loaded."""
        to_load = self._context.layersToLoadOnCompletion()
        to_load.pop(self._features[output].result, None)
        self._context.setLayersToLoadOnCompletion(to_load)

    def raster_output(self, name: str) -> Any:
        """Return the path, or None for an optional output that is not wanted."""
        # Batch mode leaves an output blank and yet asks to load it, which QGIS's reader would pass on.
        if not target_of(self._values.get(name), self._context):
            return None
        if (
            hasattr(self._algorithm, "parameterAsOutputRasterFormat")
            and self._read("OutputRasterFormat", name) == "COG"
        ):
            raise FlowtileError(tr("Flowtile writes no COG. Choose GeoTIFF, and convert it with Translate."))
        self.results[name] = self._read("OutputLayer", name)
        return self.results[name]

    def file_output(self, name: str) -> str | None:
        if not is_set(self._values.get(name), self._context):
            return None
        self.results[name] = self._read("FileOutput", name)
        return self.results[name]

    def features(self, name: str, layout: Layout, geometry: Any) -> Features | None:
        target = target_of(self._values.get(name), self._context)
        if not target:
            return None
        location = location_of_target(target)
        if location and any(map(location.overlaps, self.layers.locations)):
            raise FlowtileError(
                tr("{} is an input of this run and would be lost. Choose another output.").format(target)
            )
        shape = FeatureSchema(layout, geometry, self.layers.crs, self.layers.points or [])
        features = Features(
            self._algorithm, name, self._values[name], self._context, shape, Caller(self.publisher, self.check_cancel)
        )
        self._features[name] = features
        return features

    def _most_threads(self) -> int:
        """Return the dialog's limit on threads, which QGIS has from 3.32 on. Below 1, it is not set."""
        limit = self._context.maximumThreads() if hasattr(self._context, "maximumThreads") else 0
        return limit if limit > 0 else MAX_THREADS

    def options(self) -> HostedOptions:
        """Call after ``raster_output``: results that will be loaded get overviews."""
        tiled = self._algorithm.parameterDefinition("TILE_SIZE") is not None
        names = [point.own_name for point in self.layers.points or ()]
        return HostedOptions(
            publisher=self.publisher,
            labels=self._labels,
            facts=self.facts,
            earlier=self.earlier,
            captions=Captions(self.outlet_numbers, names, self.layers.class_names),
            other_dems=self.layers.other_dems,
            most_threads=self._most_threads(),
            threads=self.whole_number("THREADS"),
            tile_size=self.whole_number("TILE_SIZE") if tiled else 0,
            creation_options=re.findall(r"[^|\s]+", self.text("CREATION_OPTIONS")),
            overviews=self.wants_overviews or any(map(self._context.willLoadLayerOnCompletion, self.results.values())),
            scheduler=self.text("SCHEDULER").strip() if tiled else None,
            scratch_folder=temporary_folder(self._context),
            feedback=self.feedback,
        )

    def style(self, **by_output: styles.Style | None) -> None:
        """Give the outputs their styles, in the order in which the layers are to lie, the top one first."""
        self.styles.update(by_output)

    def finish(self) -> dict[str, Any]:
        for name, features in self._features.items():
            features.complete()
            self.results[name] = features.result
        made = {name: style for name, style in self.styles.items() if name in self.results}
        shapes = {name: features.shape for name, features in self._features.items()}
        kept = [(self.results[name], style, shapes.get(name)) for name, style in made.items()]
        outdated = saved_styles.save(self.publisher.destinations, kept, self._context)
        self.check_cancel()
        self.publisher.publish(self.check_cancel)
        for file in outdated:
            with suppress(OSError):
                file.unlink()
        loading.style_and_stack(self._context, {self.results[name]: style for name, style in made.items()})
        return self.results
