"""Keeping the map in step with the panel's state: the routing, the catchments, their check, the water, and any files.

Everything that the user does changes the state and calls ``_go_on``, which starts the next piece of work, if none is
running. So quick clicks wait their turn, and a culvert or a changed DEM needs no rule of its own.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...algorithms.panel_steps import CACHE, CROSSINGS_FILE
from ...algorithms.plumbing.resources import tr
from ...algorithms.plumbing.vector_inputs import quoted_name
from ...core import FlowtileError
from ...core.common.units import DemUnit
from ..numba_check import NUMBA
from . import attachment, fingerprint, steps, store, water
from .catchment import Catchment, catchments_of
from .crossings import Crossings
from .dem_layers import DemLayers
from .edits import CULVERT, OUTLET, Edit, Place
from .history import History
from .map_layers import RELIEF, WATER, MapLayers, is_ours
from .results import Results
from .running import Outcome, Stop, Worker
from .state import OF_WATER, SETTINGS, Routed, State
from .steps import Steps

# A run warns of no more outlets than this.
OUTLETS_PER_RUN = 100
Found = list[tuple[Edit, Catchment]]


def _why_locked() -> str:
    return tr(
        "This project holds work of the Flowtile panel that this version cannot read, perhaps from a later one. It is "
        "left as it is. Upgrade Flowtile, or use the panel in a new project."
    )


def _alike(outlets: Sequence[Edit]) -> list[Edit]:
    """Keep those outlets that can share a run with the first."""
    return [outlet for outlet in outlets if outlet.place.snaps == outlets[0].place.snaps]


class Session(QObject):
    changed = pyqtSignal()
    written = pyqtSignal(str)  # The path of a report or a GeoPackage.
    warned = pyqtSignal(str)  # Of what the user must hear of even if the panel is closed.

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self.project = project
        self.layers = MapLayers(project)
        self.history = History()
        self.worker = Worker()
        self.state = State()
        self.results = Results(self.layers)
        self.folder: Path | None = None  # Of the routing on the map.
        self.problem = ""
        self.is_locked = False  # By an entry in the project that this version cannot read, and must not replace.
        self._choices = ""  # Their fingerprint, as the work that is running has them.
        # The fingerprints of the very files that the routing and the land cover are of. A saved project has none.
        self._routed_files = self._land_files = ""
        self._to_check: list[Place] = []
        self._files_wanted: list[str] = []
        self._outdated: list[Path] = []  # Routings that go as soon as no work reads them.
        self._is_routing_new = False  # Or else it has come with the project.
        self._is_as_saved = False  # While it is, the project is not touched.
        self._awaits_numba = False
        self._shaded: tuple[list[str], float] | None = None  # The DEMs whose relief was added, and their unit.
        for signal, slot in self._connections():
            signal.connect(slot)

    def _connections(self) -> list[tuple[Any, Callable[..., None]]]:
        project = self.project
        return [
            (project.readProject, self.restore),
            (project.writeProject, self._prepare_to_save),
            (project.projectSaved, self._keep_routing),
            (project.cleared, self._forget),
            (project.layersRemoved, self._notice_removal),
            (self.worker.said, self.changed),
            (self.worker.cancelled, self.cancel),
        ]

    def close(self) -> None:
        """Stop, for unloading.

        The layers and the state stay in the project, so that the panel can take them up again.
        """
        self._stop(even_writing=True)
        CACHE.discard()
        if not self.is_locked:
            self._store_results()
        for signal, slot in self._connections():
            signal.disconnect(slot)
        self.state = State()

    @property
    def doing(self) -> str:
        return self.worker.doing

    @property
    def dem(self) -> DemLayers | None:
        return DemLayers.of(self.state.dems or self.state.sources, self.project)

    @property
    def is_interrupted(self) -> bool:
        """Whether work is left that only the user will start again."""
        return bool(self.state.sources and self.problem and not (self.doing or self.state.is_complete))

    @property
    def shows_water(self) -> bool:
        return bool(steps.water_file(self.state)) and self.results.is_routed and not self._needs_water()

    # What the user does.

    def choose(self, dems: Sequence[str], directions: str | None) -> None:
        """Choose the DEMs, and any directions. The edits stay, and on the same land the settings do too."""
        state = self.state
        if self.is_locked:
            return
        if (list(dems), directions) != (state.dems, state.directions):
            self._replace_sources(list(dems), directions)
            self._drop_lost_layers()
        self.layers.rise_above(state.sources)
        dem = self.dem
        if dem and self.folder and self._is_up_to_date(fingerprint.of_inputs(state, self.project)):
            self._show_routing(self.folder, dem)
        self.carry_on()

    def _replace_sources(self, dems: list[str], directions: str | None) -> None:
        state = self.state
        is_extended = bool(set(state.sources) & {*dems, directions})
        given = (
            state.values(("DIRECTIONS", "ENCODING")) if directions == state.directions else {"DIRECTIONS": directions}
        )
        for name in ("DIRECTIONS", "ENCODING"):
            state.settings.pop(name, None)
        state.dems = dems
        if dem := DemLayers.of(dems or [directions or ""], self.project):
            state.extent = dem.diagonal() if is_extended else state.extent
            state.move_to(dem)
        state.settings.update(given if directions else {})
        if not is_extended:
            self._stop()
            CACHE.discard()
            self.layers.remove_routing()
            self._replace_routing(None)
            self._shaded = None
            state.routed = Routed()
            self.results.forget()
        self._is_as_saved = False

    def change(self, text: str, edits: Mapping[Any, Edit | None]) -> None:
        """Add, replace or delete some edits, as one step of Undo."""
        self._after_change(not self.is_locked and self.history.change(text, self.state.edits, edits))

    def set(self, settings: Mapping[str, Any]) -> None:
        """Change some settings, as one step of Undo. None is not set."""
        self._after_change(not self.is_locked and self._set(settings))

    def _set(self, settings: Mapping[str, Any]) -> bool:
        return self.history.change(tr("settings"), self.state.settings, settings)

    def undo(self) -> None:
        self.history.undo()
        self._drop_lost_layers()
        self._after_change(True)

    def redo(self) -> None:
        self.history.redo()
        self._drop_lost_layers()
        self._after_change(True)

    def check(self) -> None:
        """Run the trials for all the outlets."""
        self._to_check = [outlet.place for outlet in self.state.of_kind(OUTLET)]
        self._after_change(True)

    def write(self, path: str) -> None:
        """Write a report if the path ends in .html, and else a GeoPackage, once all else is done."""
        self._files_wanted.append(path)
        self.carry_on()

    def resume(self) -> None:
        """Take up the work that has waited for Numba."""
        if self._awaits_numba:
            self.carry_on()
        else:
            self.changed.emit()

    def cancel(self) -> None:
        if self.worker.stop_by is Stop.BY_ANY_EDIT:
            self._set(dict.fromkeys(OF_WATER))
        self._stop(even_writing=True)
        self._files_wanted.clear()
        self._to_check.clear()
        self.problem = tr("Cancelled.")
        self._show()

    def carry_on(self) -> None:
        self.problem = _why_locked() if self.is_locked else ""
        if self._choices != fingerprint.of_choices(self.state):
            self._stop()
        self._go_on()

    def _after_change(self, has_changed: bool) -> None:
        if has_changed:
            self._is_as_saved = False
            if self.worker.stop_by is Stop.BY_ANY_EDIT:
                self._stop()
        self.carry_on()

    # What the project does.

    def restore(self, *_: Any) -> None:
        self._reset()
        saved = State.saved_in(self.project)
        self.state = state = saved or State()
        self.is_locked = saved is None
        if self.is_locked:
            self.warned.emit(_why_locked())
        self.folder = self.layers.routing_folder() if state.sources else None
        if self.folder:
            store.keep_for(self.project, self.folder)
        self._shaded = (state.dems, state.routed.unit.metres) if state.routed.fingerprint else None
        layers = [] if self.is_locked else self.layers.of_the_edits()
        # Any that is in memory could not be stored, and has come back empty.
        self._is_as_saved = state.is_complete and all(layer.providerType() != "memory" for layer in layers)
        attachment.detach(self.project, layers)
        if (dem := self.dem) and not state.extent:  # Format 3 has none.
            state.extent = dem.diagonal()
        self._drop_lost_layers()
        self.carry_on()

    def _prepare_to_save(self, *_: Any) -> None:
        """Put the routing beside the project, and the results into it. QGIS has yet to write the layers."""
        if self.is_locked:
            return
        if self.folder and (copy := store.copy_beside(self.project, self.folder)):
            self.layers.move_to(copy, keeps_stream_area=True)
            self._replace_routing(copy)
            self.results.move_crossings(copy / CROSSINGS_FILE)
        self._store_results()
        if self.doing and not self.state.is_complete:
            self.warned.emit(tr("The project is saved without the results that are still being found."))

    def _store_results(self) -> None:
        self.show_layers(keeps_outdated=False)
        if error := attachment.attach(self.project, self.layers.of_the_edits()):
            self.warned.emit(tr("The catchments are not stored in the project, but are found again. {}").format(error))
        self._is_as_saved = self.state.is_complete

    def _keep_routing(self) -> None:
        if not self.is_locked:
            attachment.detach(self.project, self.layers.of_the_edits())
            store.keep_for(self.project, self.folder)
            if self.folder and not self.doing:
                store.drop_water(self.folder, steps.water_file(self.state), self.project.absoluteFilePath())

    def _reset(self) -> None:
        self._stop()
        CACHE.discard()
        self.history.stack.clear()
        self.results.forget()
        self._to_check.clear()
        self._is_routing_new = self._is_as_saved = self.is_locked = False
        self._shaded = None
        self.problem = self._routed_files = self._land_files = ""

    def _forget(self) -> None:
        self._reset()
        self._replace_routing(None)
        self.state = State()
        self._give_up_files()
        self.changed.emit()

    def _notice_removal(self, *_: Any) -> None:
        # Later, since the project may be in the middle of closing.
        QTimer.singleShot(0, self._after_removal)

    def _after_removal(self) -> None:
        if self._drop_lost_layers():
            self._after_change(True)

    def _drop_lost_layers(self) -> bool:
        """Take the layers that are gone out of the state. Returns whether there were any."""
        state = self.state
        gone = {
            name
            for name in (*state.dems, *state.layers_in(SETTINGS))
            if self.project.mapLayer(name) is None and not os.path.exists(name.partition("|")[0])
        }
        if gone & set(state.sources):
            directions = None if state.directions in gone else state.directions
            self._replace_sources([dem for dem in state.dems if dem not in gone], directions)
        state.drop_layers(gone)
        return bool(gone)

    # The work.

    def _stop(self, even_writing: bool = False) -> None:
        if even_writing or self.worker.stop_by is not Stop.BY_CANCEL:
            self.worker.stop()
            self._discard_outdated()

    def _replace_routing(self, folder: Path | None) -> None:
        if self.folder:
            self._outdated.append(self.folder)
        self.folder = folder
        self._discard_outdated()

    def _discard_outdated(self) -> None:
        while self._outdated and not self.doing:
            store.discard(self._outdated.pop())

    def _give_up_files(self) -> None:
        for path in self._files_wanted:
            self.warned.emit(tr("{} was not written, since its catchments were not found.").format(Path(path).name))
        self._files_wanted.clear()

    def _go_on(self) -> None:
        self._awaits_numba = bool(self.state.sources and NUMBA.problem())
        if self.state.sources and not self.doing and not self._awaits_numba:
            try:
                self._start_next()
            except FlowtileError as error:
                self.problem = str(error)
        self._show()

    def show_layers(self, keeps_outdated: bool) -> None:
        """Bring the layers of the edits and the water up to date, and add any that the user has removed."""
        state, dem = self.state, self.dem
        if self.is_locked or self._awaits_numba or dem is None:
            return
        self.results.show(state, dem, keeps_outdated, self._is_as_saved)
        if self.folder and self.shows_water:
            self.layers.show_water(self.folder / state.routed.water_file, water.name(state), water.style(state))
        elif not (keeps_outdated and steps.water_file(state)):
            self.layers.remove(WATER)

    def _show(self) -> None:
        state = self.state
        self.show_layers(keeps_outdated=bool(self.doing))
        if not (self.is_locked or self._is_as_saved):
            state.is_complete = self.results.are_complete(state) and not self._needs_water()
            state.save(self.project)
        self.changed.emit()

    def _checked_dem(self) -> DemLayers:
        for layer in map(self.project.mapLayer, (*self.state.dems, *self.state.layers_in(SETTINGS))):
            if layer is not None and is_ours(layer):
                raise FlowtileError(
                    tr("{} is made by this panel. Choose another in Settings.").format(quoted_name(layer))
                )
            if layer is not None and not layer.isValid():
                raise FlowtileError(tr("{} cannot be read. Repair its data source.").format(quoted_name(layer)))
        dem = self.dem
        if dem is None:
            raise FlowtileError(tr("The flow directions are not in the project. Add them, and choose them again."))
        return dem

    def _is_up_to_date(self, inputs: fingerprint.Inputs) -> bool:
        """Tell whether the routing is whole, and was made from inputs with that fingerprint."""
        if self.folder is None or self._routed_files not in ("", inputs.files):
            return False
        return fingerprint.of_routing(inputs, self.folder) == self.state.routed.fingerprint

    def _needs_water(self) -> bool:
        wanted = steps.water_file(self.state)
        is_there = wanted == self.state.routed.water_file and self.folder and (self.folder / wanted).exists()
        return bool(wanted and not is_there)

    def _start_next(self) -> None:
        state, results, folder = self.state, self.results, self.folder
        dem = self._checked_dem()
        inputs = fingerprint.of_inputs(state, self.project)
        self._choices = fingerprint.of_choices(state)
        if folder is None or not self._is_up_to_date(inputs):
            self._start_routing(dem, inputs)
            return
        self._routed_files = inputs.files
        store.note_use(folder)
        results.take_routing(partial(self._read_crossings, folder, dem))
        self._notice_other_land()

        make = Steps(state, dem, folder)
        found = results.found(state)
        to_check = set(self._to_check)
        if state.routed.lacks_closed:
            step = make.closed_depressions(inputs.for_cache)
            self._start(tr("Looking for closed depressions…"), step, partial(self._take_closed, folder, inputs))
        elif waiting := _alike(results.waiting(state)):
            batch = waiting[: OUTLETS_PER_RUN if state.dems else 1]  # Basins gives no whole catchments of several.
            doing = (
                tr("Finding catchment {}…").format(batch[0].number) if len(batch) == 1 else tr("Finding catchments…")
            )
            self._start(doing, make.catchments(batch), partial(self._take_catchments, batch))
        elif batch := _alike([outlet for outlet, _ in found if outlet.place in to_check]):
            step = make.check([pair for pair in found if pair[0] in batch])
            self._start(tr("Checking the catchments…"), step, partial(self._take_ranges, batch))
        elif self._needs_water():
            self._start(tr("Finding the water…"), make.water(), partial(self._take_water, folder), Stop.BY_ANY_EDIT)
        elif self._files_wanted:
            self._show_routing(folder, dem)
            self._start_writing(make, found, self._files_wanted.pop(0))

    def _notice_other_land(self) -> None:
        land = fingerprint.of_land(self.state, self.project)
        if land.whole != self.state.land or self._land_files not in ("", land.files):
            self.state.land = land.whole
            self.results.outdate_catchments()
            self._is_as_saved = False
        self._land_files = land.files

    def _start_routing(self, dem: DemLayers, inputs: fingerprint.Inputs) -> None:
        self._is_as_saved = False
        self.results.outdate_routing()
        new = store.new_folder(self.project)
        step = Steps(self.state, dem, new).routing(inputs.for_cache)
        take = partial(self._take_routing, new, inputs)
        self._start(tr("Finding the rivers…"), step, take, tidy=partial(store.discard, new))

    def _start_writing(self, make: Steps, found: Found, path: str) -> None:
        if path.lower().endswith(".html"):
            if not found:
                raise FlowtileError(tr("There is no catchment to report on. Click a river first."))
            doing = tr("Writing the report…")
            step = make.report(found, self.results.crossings_for_report(self.state), path)
        else:
            self._show()  # The layers are the input.
            doing = tr("Saving…")
            step = steps.package(self.project, self.layers.to_save(), path)
        self._start(doing, step, partial(self._take_file, path), Stop.BY_CANCEL)

    def _start(
        self,
        doing: str,
        step: steps.Step,
        take: Callable[[Outcome], bool],
        stop: Stop = Stop.BY_REROUTING,
        tidy: Callable[[], None] = lambda: None,
    ) -> None:
        """Start a step. ``take`` says whether work can go on, and ``tidy`` is for work that failed or is unwanted."""
        self.worker.start(doing, stop, *step, partial(self._end, take), tidy)

    def _end(self, take: Callable[[Outcome], bool], outcome: Outcome) -> None:
        self._discard_outdated()
        self.problem = outcome.error or self.problem
        if NUMBA.problem() or take(outcome):  # The step is tried again once Numba is there.
            self._go_on()
        else:
            self._give_up_files()
            self._to_check.clear()
            self._show()

    def _read_crossings(self, folder: Path, dem: DemLayers) -> Crossings:
        return Crossings(folder / CROSSINGS_FILE, [edit.place for edit in steps.lines_on(dem, self.state, CULVERT)])

    def _show_routing(self, folder: Path, dem: DemLayers) -> None:
        state = self.state
        self.results.take_routing(partial(self._read_crossings, folder, dem))
        self.layers.show_routing(folder, state.routed, dem, bool(self.results.foremost_crossings))
        # Only for a new DEM, since the user may have removed it to see what is beneath.
        is_broken = not all(layer.isValid() for layer in self.layers.all_of(RELIEF))
        if is_broken or self._shaded != (state.dems, state.routed.unit.metres):
            self._shaded = state.dems, state.routed.unit.metres
            self.layers.remove(RELIEF)
            if state.dems:
                self.layers.show_relief(dem, state.routed.unit.metres)

    def _take_routing(self, folder: Path, inputs: fingerprint.Inputs, outcome: Outcome) -> bool:
        state, dem = self.state, self.dem
        if not outcome.has_succeeded or dem is None:
            has_changed = inputs != fingerprint.of_inputs(state, self.project)  # Which may be why it failed.
            self.problem = "" if has_changed else self.problem
            return has_changed
        answer = outcome.answer
        self.layers.move_to(folder, keeps_stream_area=answer["stream_area"] == state.routed.stream_area)
        unit = DemUnit(*answer["elevation_unit"] or ())
        whole = fingerprint.of_routing(inputs, folder)
        state.routed = Routed(whole, answer["stream_area"], unit, answer["warnings"], bool(answer["lacks_closed"]))
        self.results.forget_crossings()
        self._show_routing(folder, dem)
        self._replace_routing(folder)
        self._routed_files = inputs.files
        self._is_routing_new = True
        return True

    def _take_closed(self, folder: Path, inputs: fingerprint.Inputs, outcome: Outcome) -> bool:
        if folder != self.folder:  # Saving the project has moved the routing meanwhile.
            self.problem = ""
            return True
        if not outcome.has_succeeded:
            return self._give_up_saved_routing(outcome)
        self.state.routed.fingerprint = fingerprint.of_routing(inputs, folder)
        self.state.routed.lacks_closed = False
        return True

    def _give_up_saved_routing(self, outcome: Outcome) -> bool:
        """After an error, give up a routing that has come with the project, and return whether that was so."""
        if outcome.error and not self._is_routing_new:  # It may be damaged in a way that its fingerprint misses.
            self.state.routed.fingerprint = self.problem = ""
            return True
        return False

    def _take_catchments(self, outlets: Sequence[Edit], outcome: Outcome) -> bool:
        if self._give_up_saved_routing(outcome):
            return True
        dem = self.dem
        if not outcome.has_succeeded or dem is None:  # The outlets stay, for when the cause is mended.
            return False
        for outlet, catchment in zip(outlets, catchments_of(outcome, outlets)):
            if outlet.place.aim and not self._settle(outlet, catchment, dem):
                continue
            self.results.keep(outlet.place, catchment)
        return True

    def _settle(self, outlet: Edit, catchment: Catchment | None, dem: DemLayers) -> bool:
        """Put a click on the river that it has found, or take it back if it is in vain. Returns whether it stays."""
        others = (found for other, found in self.results.found(self.state) if other.number != outlet.number)
        is_twin = catchment and any(other.place == catchment.place for other in others)
        if (is_twin or not catchment) and self.history.withdraw(outlet.key, outlet):
            no_data = tr("There is no data at that place. Click on the DEM.")
            self.problem = tr("That place has its catchment already.") if is_twin else no_data
            return False
        if catchment and (spot := catchment.spot):
            click = outlet.place
            outlet.place = Place(dem.crs_text, ((spot.x, spot.y),), None, (spot.km2, spot.reach), click.published_km2)
            self._to_check += [outlet.place] if click in self._to_check else []
        return True

    def _take_ranges(self, outlets: Sequence[Edit], outcome: Outcome) -> bool:
        if not outcome.has_succeeded:
            return False
        self.state.routed.dem_error = outcome.answer["dem_error"]
        for outlet, catchment in zip(outlets, catchments_of(outcome, outlets)):
            if catchment:
                self.state.set_range(outlet, [catchment.polygon.values[name] for name in ("least_km2", "most_km2")])
        places = {outlet.place for outlet in outlets}
        self._to_check = [place for place in self._to_check if place not in places]
        self.results.outdate_catchments(places)  # They are found again, with the doubts that follow.
        self._is_as_saved = False
        return True

    def _take_water(self, folder: Path, outcome: Outcome) -> bool:
        state = self.state
        if not outcome.has_succeeded:
            self._set(dict.fromkeys(OF_WATER))
            return True
        if folder == self.folder:  # Saving the project may have moved the routing meanwhile.
            state.routed.water_file = steps.water_file(state)
            state.routed.water = water.kept_of(outcome.answer)
            self.show_layers(keeps_outdated=False)
            store.drop_water(folder, state.routed.water_file)
        self._is_as_saved = False
        return True

    def _take_file(self, path: str, outcome: Outcome) -> bool:
        if outcome.has_succeeded:
            self.written.emit(path)
        return True
