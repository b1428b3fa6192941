"""Keeping the map in step with the panel's state: routing when that is out of date, and then each waiting click.

Everything that the user does changes the state and calls ``_go_on``, which starts the next piece of work, if none is
running. So quick clicks wait their turn, and a culvert or a changed DEM needs no rule of its own.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsGeometry, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...algorithms.plumbing.resources import tr
from ...algorithms.plumbing.vector_inputs import quoted_name
from ...core import FlowtileError
from ...core.common.options import Aim
from ..numba_check import NUMBA
from . import fingerprint, running, steps, store
from .catchment import Catchment, catchment_of, numbered_shapes
from .map_layers import CULVERTS, MapLayers, Shape, is_ours
from .running import Listener, Outcome
from .state import State


def _why_locked() -> str:
    return tr(
        "This project holds work of the Flowtile panel that this version cannot read, perhaps from a later one. It is "
        "left as it is. Upgrade Flowtile, or use the panel in a new project."
    )


class Session(QObject):
    changed = pyqtSignal()
    progressed = pyqtSignal(float)  # In per cent.
    written = pyqtSignal(str)  # The path of a report or a GeoPackage.
    warned = pyqtSignal(str)  # Of what the user must hear of even if the panel is closed.

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        self._layers = MapLayers(project)
        self._listener: Listener | None = None  # Of the work that is running.
        self._files_wanted: list[str] = []
        self._is_writing = False  # One of those. Only Cancel stops that.
        self._outdated: list[Path] = []  # Routings that go as soon as no file is written from them.
        self._is_routing_new = False  # Or else it has come with the project.
        self._awaits_numba = False
        self.is_locked = False  # By an entry in the project that this version cannot read, and must not replace.
        # By the routing on the map. None is a click that has no catchment in it, but had one before and may again.
        self._found: dict[Aim, Catchment | None] = {}
        self._untried: set[Aim] = set()
        self.folder: Path | None = None  # Of the routing on the map.
        self.state = State()
        self.doing = ""
        self.problem = ""
        for signal, slot in self._connections():
            signal.connect(slot)

    def _connections(self) -> list[tuple[Any, Callable[..., None]]]:
        project = self._project
        return [
            (project.readProject, self.restore),
            (project.projectSaved, self._keep_routing),
            (project.cleared, self._forget),
            (project.layersRemoved, self._notice_removal),
        ]

    def close(self) -> None:
        """Stop, for unloading.

        The layers and the state stay in the project, so that the panel can take them up again.
        """
        self._stop(even_writing=True)
        for signal, slot in self._connections():
            signal.disconnect(slot)
        self.state = State()

    @property
    def grid_layer(self) -> QgsRasterLayer | None:
        """The one whose CRS and cells the clicks go by."""
        return self._project.mapLayer(self.state.sources[0]) if self.state.sources else None

    @property
    def _clicks(self) -> list[Aim]:
        return [aim for aim in self.state.clicks if aim not in self._found or self._found[aim]]

    @property
    def catchments(self) -> list[Catchment | None]:
        """The catchment of each click, or none for a click that is waiting."""
        return [self._found.get(aim) for aim in self._clicks]

    # What the user does.

    def choose(self, dems: Sequence[str], settings: Mapping[str, Any]) -> None:
        """Choose the DEMs and the settings. The clicks stay if any of the rasters does."""
        if self.is_locked:
            return
        chosen = State(list(dems), dict(settings))
        if not set(chosen.sources) & set(self.state.sources):
            self._start_afresh()
        elif (chosen.dems, chosen.settings) != (self.state.dems, self.state.settings):
            self._stop()
        self.state.dems = chosen.dems
        self.state.settings = chosen.settings
        self._layers.rise_above(self.state.sources)
        if self.folder and self._is_up_to_date(fingerprint.of_inputs(self.state, self._project)):
            self._layers.show_routing(self.folder, self.state.stream_area)
        self._after_action()

    def click(self, aim: Aim) -> None:
        if aim not in self.state.edits:
            self.state.edits.append(aim)
            self._untried.add(aim)
        self._after_action()

    def add_culvert(self, start: QgsPointXY, end: QgsPointXY) -> None:
        self._stop()
        self.state.edits.append(QgsGeometry.fromPolylineXY([start, end]).asWkt())
        self._after_action()

    def undo(self) -> None:
        last = self.state.edits.pop() if self.state.edits else None
        if isinstance(last, Aim):
            self._found.pop(last, None)
        elif last:
            self._stop()
        self._after_action()

    def remove(self, index: int) -> None:
        """Remove one of ``catchments``."""
        aim = self._clicks[index]
        self.state.edits.remove(aim)
        self._found.pop(aim, None)
        self._after_action()

    def write(self, path: str) -> None:
        """Write a report if the path ends in .html, and else a GeoPackage, once all the clicks are done."""
        self._files_wanted.append(path)
        self._after_action()

    def resume(self) -> None:
        """Take up the work that has waited for Numba."""
        if self._awaits_numba:
            self._after_action()
        else:
            self.changed.emit()

    def cancel(self) -> None:
        self._stop(even_writing=True)
        self._files_wanted.clear()
        self.problem = tr("Cancelled. To carry on, click a river on the map.")
        self._show()

    # What the project does.

    def restore(self, *_: Any) -> None:
        self._stop()
        self._found.clear()
        saved = State.saved_in(self._project)
        self.state = saved or State()
        self.is_locked = saved is None
        self._is_routing_new = False
        if self.is_locked:
            self.warned.emit(_why_locked())
        self.folder = self._layers.routing_folder() if self.state.sources else None
        if self.folder:
            store.keep_for(self._project, self.folder)
        self._check_sources()
        self._after_action()

    def _keep_routing(self) -> None:
        if not self.is_locked:
            store.keep_for(self._project, self.folder)

    def _forget(self) -> None:
        self._stop()
        self._replace_routing(None)
        self.is_locked = False
        self.state = State()
        self._found.clear()
        self._give_up_files()
        self.problem = ""
        self.changed.emit()

    def _notice_removal(self, *_: Any) -> None:
        # Later, since the project may be in the middle of closing.
        QTimer.singleShot(0, self._check_sources)

    def _check_sources(self) -> None:
        state = self.state
        gone = {
            name
            for name in state.layers
            if self._project.mapLayer(name) is None and not os.path.exists(name.partition("|")[0])
        }
        if gone:
            settings = {name: value for name, value in state.settings.items() if value not in gone}
            self.choose([dem for dem in state.dems if dem not in gone], settings)

    # The work.

    def _start_afresh(self) -> None:
        self._layers.let_go()
        self._forget()

    def _stop(self, even_writing: bool = False) -> None:
        """Stop the work, which winds down by itself, unheeded."""
        if self._is_writing and not even_writing:
            return
        if self._listener:
            self._listener.cancel()
        self._be_idle()

    def _be_idle(self) -> None:
        self._listener = None
        self._is_writing = False
        self.doing = ""
        self._discard_outdated()

    def _replace_routing(self, folder: Path | None) -> None:
        if self.folder:
            self._outdated.append(self.folder)
        self.folder = folder
        self._discard_outdated()

    def _discard_outdated(self) -> None:
        while self._outdated and not self._is_writing:
            store.discard(self._outdated.pop())

    def _give_up_files(self) -> None:
        for path in self._files_wanted:
            self.warned.emit(tr("{} was not written, since its catchments were not found.").format(Path(path).name))
        self._files_wanted.clear()

    def _after_action(self) -> None:
        self.problem = _why_locked() if self.is_locked else ""
        self._go_on()

    def _go_on(self) -> None:
        self._awaits_numba = bool(self.state.sources and NUMBA.problem())
        if self.state.sources and not self._listener and not self._awaits_numba:
            try:
                self._start_next()
            except FlowtileError as error:
                self.problem = str(error)
        self._show()

    def _show(self) -> None:
        if not self.is_locked:
            self.state.save(self._project)
        if (grid := self.grid_layer) is not None:
            shapes = numbered_shapes(self.catchments)
            shapes[CULVERTS] = [Shape(QgsGeometry.fromWkt(line), {}) for line in self.state.culverts]
            for role, own in shapes.items():
                self._layers.fill(role, own, grid.crs())
        self.changed.emit()

    def _check_layers(self) -> None:
        for layer in map(self._project.mapLayer, self.state.layers):
            if layer is not None and is_ours(layer):
                raise FlowtileError(
                    tr("{} is made by this panel. Choose another in Settings.").format(quoted_name(layer))
                )
            if layer is not None and not layer.isValid():
                raise FlowtileError(tr("{} cannot be read. Repair its data source.").format(quoted_name(layer)))

    def _is_up_to_date(self, inputs: str) -> bool:
        """Tell whether the routing is whole, and was made from inputs with that fingerprint."""
        return self.folder is not None and fingerprint.of_routing(inputs, self.folder) == self.state.fingerprint

    def _start_next(self) -> None:
        state = self.state
        folder = self.folder
        self._check_layers()
        inputs = fingerprint.of_inputs(state, self._project)
        if folder is None or not self._is_up_to_date(inputs):
            new = store.new_folder(self._project)
            routed = partial(self._take_routing, new, inputs)
            self._start(tr("Finding the rivers…"), steps.routing(state, new), routed, partial(store.discard, new))
            return
        store.note_use(folder)
        if waiting := [(number, aim) for number, aim in enumerate(self._clicks, start=1) if aim not in self._found]:
            number, aim = waiting[0]
            step = steps.click(state, folder, aim, number)
            self._start(tr("Finding catchment {}…").format(number), step, partial(self._take_catchment, aim))
        elif self._files_wanted:
            self._start_writing(folder, self._files_wanted.pop(0))

    def _start_writing(self, folder: Path, path: str) -> None:
        if path.lower().endswith(".html"):
            outlets = [catchment.place for catchment in self.catchments if catchment]
            if not outlets:
                raise FlowtileError(tr("There is no catchment to report on. Click a river first."))
            doing = tr("Writing the report…")
            step = steps.report(self.state, folder, outlets, path)
        else:
            self._show()  # The layers are the input.
            doing = tr("Saving…")
            step = steps.package(self._project, self._layers.to_save(), path)
        self._is_writing = True
        self._start(doing, step, partial(self._take_file, path))

    def _start(
        self, doing: str, step: steps.Step, take: Callable[[Outcome], bool], tidy: Callable[[], None] = lambda: None
    ) -> None:
        """Start a step. ``take`` says whether work can go on, and ``tidy`` is for work that failed or is unwanted."""
        listener = self._listener = Listener()
        listener.progressChanged.connect(self.progressed)
        listener.compiling.connect(self._say_doing)
        self.doing = doing
        self.progressed.emit(0)
        running.start(*step, listener, partial(self._end, listener, take, tidy))

    def _say_doing(self, text: str) -> None:
        if self._listener:
            self.doing = text
            self.changed.emit()

    def _end(
        self, listener: Listener, take: Callable[[Outcome], bool], tidy: Callable[[], None], outcome: Outcome
    ) -> None:
        is_wanted = listener is self._listener
        if outcome.results is None or not is_wanted:
            tidy()
        if not is_wanted:
            return
        if listener.isCanceled():  # In QGIS's own list of tasks.
            self.cancel()
            return
        self._be_idle()
        self.problem = outcome.error or self.problem
        if NUMBA.problem() or take(outcome):  # The step is tried again once Numba is there.
            self._go_on()
        else:
            self._give_up_files()
            self._show()

    def _take_routing(self, folder: Path, inputs: str, outcome: Outcome) -> bool:
        if outcome.results is None:
            has_changed = inputs != fingerprint.of_inputs(self.state, self._project)  # Which may be why it failed.
            self.problem = "" if has_changed else self.problem
            return has_changed
        stream_area = outcome.results["STREAM_AREA"]
        self._layers.move_to(folder, keeps_stream_area=stream_area == self.state.stream_area)
        self._layers.show_routing(folder, stream_area)
        self._replace_routing(folder)
        self._is_routing_new = True
        self.state.fingerprint = fingerprint.of_routing(inputs, folder)
        self.state.stream_area = stream_area
        self.state.warnings = outcome.warnings
        self._found.clear()
        return True

    def _take_catchment(self, aim: Aim, outcome: Outcome) -> bool:
        if aim not in self.state.edits:  # It has been undone.
            return True
        if outcome.error and not self._is_routing_new:  # It may be damaged in a way that its fingerprint misses.
            self.state.fingerprint = self.problem = ""
            return True
        if outcome.error:  # The click stays, for when the cause is mended.
            return False
        found = catchment_of(outcome, steps.polygon_output(self.state))
        is_twin = found and any(other and found.place == other.place for other in self._found.values())
        if found and not is_twin:
            self._found[aim] = found
        elif aim in self._untried:
            self.problem = (
                tr("That outlet has its catchment already.")
                if is_twin
                else tr("There is no data at that place. Click on the DEM.")
            )
            self.state.edits.remove(aim)
        else:
            self.problem = tr("An earlier click has no catchment of its own now. It comes back when it has.")
            self._found[aim] = None
        self._untried.discard(aim)
        return True

    def _take_file(self, path: str, outcome: Outcome) -> bool:
        if outcome.results is not None:
            self.written.emit(path)
        return True
