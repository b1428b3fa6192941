"""What all the algorithms have in common."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Callable, ClassVar
from weakref import WeakSet

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingProvider,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QWidget

from ...core import FlowtileError
from ...core.common.wording import without_secrets
from . import desktop, loading, manual, parameters
from .call import Call, ProcessingFeedback
from .kinds import FROM_A_DEM
from .layers import Layers, Location, with_plain_text_grids
from .resources import icon, icon_path, tr
from .sinks import location_of_target, target_of
from .styles import Style

ONE_STEP, STEPS, PRODUCTS, ANALYSES = "start", "steps", "products", "analyses"


class Algorithm(QgsProcessingAlgorithm):
    """A subclass gives the attributes below, ``displayName``, and the four methods that raise here."""

    key: str
    group_key: str
    tiled = True
    page = ""  # Of the manual, if it is not named by the key.
    # For each raster that it needs, the kinds that its dialog preselects, the best first.
    kinds: Mapping[str, Sequence[str]] = FROM_A_DEM
    _instances: ClassVar[WeakSet[Algorithm]] = WeakSet()

    def __init__(self, require_libraries: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self._require_libraries = require_libraries
        self._layers: Layers | None = None
        self._refusal = ""
        self._feedback: QgsProcessingFeedback | None = None  # While it runs.
        self._stand_in: QgsProcessingProvider | None = None  # Once the plugin is unloaded.
        self._dialog: QWidget | None = None
        self._instances.add(self)
        self._warnings: list[str] = []
        self._replaced: dict[str, Location] = {}
        self._styles: dict[str, Style | None] = {}

    def keywords(self) -> str:
        raise NotImplementedError

    def paragraphs(self) -> list[str]:
        raise NotImplementedError

    def define(self) -> list[parameters.Parameter]:
        raise NotImplementedError

    def compute(self, call: Call) -> None:
        raise NotImplementedError

    def createInstance(self) -> Algorithm:
        copy = type(self)(self._require_libraries)
        copy._stand_in = self._stand_in
        return copy

    def name(self) -> str:
        return self.key

    def groupId(self) -> str:
        return self.group_key

    def group(self) -> str:
        # The toolbox sorts by name, so the numbers keep the working order.
        names = {
            ONE_STEP: tr("1. Start here"),
            STEPS: tr("2. Step by step"),
            PRODUCTS: tr("3. Streams and basins"),
            ANALYSES: tr("4. Lengths, floods and wetness"),
        }
        return names[self.group_key]

    def tags(self) -> list[str]:
        return f"{self.keywords()},{tr('hydrology,terrain,d8,raster')}".split(",")

    def shortDescription(self) -> str:
        return self.paragraphs()[0].partition(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        return "\n".join(html.escape(paragraph, quote=False) for paragraph in self.paragraphs())

    def helpUrl(self) -> str:
        return manual.address(f"algorithms/{self.page or self.key}.md")

    def icon(self) -> QIcon:
        return icon(self.key)

    def svgIconPath(self) -> str:
        return icon_path(self.key)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in parameters.in_groups([*self.define(), *parameters.engine(self.tiled)]):
            self.addParameter(parameter)

    def createCustomParametersWidget(self, parent: QWidget | None = None) -> None:
        """Prepare the dialog. Processing calls this just before it opens its own dialog."""
        desktop.preselect(self, self.kinds)
        desktop.name_automatic_distance(self)

    def checkParameterValues(self, values: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        accepted, reason = super().checkParameterValues(with_plain_text_grids(values), context)
        return accepted, without_secrets(reason)

    def prepareAlgorithm(self, values: dict[str, Any], context: QgsProcessingContext, feedback: Any) -> bool:
        # QGIS leaves a closed dialog to the garbage collector, although its run still uses its context and feedback.
        self._dialog = desktop.dialog_of(feedback)
        if self._stand_in:
            return True
        outputs = [output.name() for output in self.destinationParameterDefinitions()]
        places = {name: location_of_target(target_of(values.get(name), context)) for name in outputs}
        self._replaced = {name: place for name, place in places.items() if place and os.path.exists(place.path)}
        loading.save_statistics(self._replaced, context)
        try:
            self._layers = Layers(self, values, context)
        except FlowtileError as error:
            # Raised from here, the message would be lost to a script that calls processing.run.
            self._refusal = self._worded(error)
        return True

    def _worded(self, error: FlowtileError) -> str:
        return error.worded(partial(parameters.label_of, self))

    def processAlgorithm(
        self, values: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        layers = self._layers
        self._layers = None
        self._refuse_if_unloaded()
        self._require_libraries()
        if layers is None:
            raise QgsProcessingException(self._refusal)
        feedback = feedback or QgsProcessingFeedback()
        self._warnings = []
        try:
            with ExitStack() as cleanup:
                self._feedback = feedback
                cleanup.callback(setattr, self, "_feedback", None)
                call = Call(self, values, context, ProcessingFeedback(feedback, self._warnings), layers, cleanup)
                layers.check_vectors(call.check_cancel)
                self.compute(call)
                self._styles = call.styles
                results = call.finish()
            if not self._dialog:
                self._log_warnings(feedback)
            return results
        except FlowtileError as error:
            message = self._worded(error)
        except Exception:
            self._refuse_if_unloaded()
            raise
        self._log_warnings(feedback)
        raise QgsProcessingException(message)

    def _log_warnings(self, feedback: QgsProcessingFeedback) -> None:
        for text in self._warnings:
            feedback.pushWarning(text)

    def _refuse_if_unloaded(self) -> None:
        """Raise once the plugin is unloaded, since any later import would belong to another copy of it."""
        if self._stand_in:
            raise QgsProcessingException(
                tr("Flowtile was unticked or upgraded after this was opened. Close it, and open it again.")
            ) from None

    @classmethod
    def detach_all(cls, stand_in: QgsProcessingProvider) -> None:
        """Give every copy of an algorithm a stand-in for its provider.

        Runs, dialogs and models have copies that would still point to it.
        """
        for algorithm in list(cls._instances):
            if not sip.isdeleted(algorithm):
                algorithm._stand_in = stand_in
                algorithm.setProvider(stand_in)
                if running := algorithm._feedback:
                    running.cancel()

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: Any) -> dict[str, Any]:
        loading.show_results(self._replaced, self._styles, context)
        if self._warnings and self._dialog:
            desktop.log_when_finished(self._dialog, self._warnings)
        if self._warnings and (self._dialog or context.layersToLoadOnCompletion()):
            desktop.show_in_message_bar(self.displayName(), self._warnings)
        return {}  # QGIS then keeps the results of processAlgorithm.
