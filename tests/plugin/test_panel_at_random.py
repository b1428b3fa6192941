"""Whatever the user does, in whatever order, the panel ends with what the dialog gives for the same inputs."""

import os

from grids import centre, hills, read, unpacked
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from panel_user import assert_alike, routings, valley_with_roads
from qgis.core import QgsFeature, QgsVectorLayer
from toolbox import rows, run

from flowtile.algorithms.plumbing.parameters import PRESELECTED
from flowtile.core.common.options import Aim
from flowtile.provider.panel.edits import geometry_of
from flowtile.provider.panel.running import Stop

cells = st.tuples(st.integers(2, 117), st.integers(2, 38))
lines = st.tuples(cells, cells).filter(lambda ends: ends[0] != ends[1])
which = st.integers(0, 9)
changes = st.sampled_from([("RAIN", 40.0), ("RAIN", None), ("WALL_HEIGHT", 1.0), ("BREACH_DISTANCE", 0)])
actions = st.one_of(
    st.tuples(st.just("click"), cells),
    st.tuples(st.just("draw"), st.sampled_from(["culvert", "wall"]), lines),
    st.tuples(st.just("move"), which, lines),
    st.tuples(st.just("rename"), which, st.sampled_from(["Mill", "Ford"])),
    st.tuples(st.just("delete"), which),
    st.tuples(st.just("set"), changes),
    *(st.tuples(st.just(name)) for name in ("undo", "redo", "cancel", "save", "reopen")),
)


class Study:
    """Does each action in the panel, and keeps its own account: whole copies, one for each step of Undo.

    An account has the settings by their names, and the name and the line of each edit by its key.
    """

    def __init__(self, user):
        self.user, self.editor, self.session = user, user.panel.editor, user.panel.session
        self.accounts, self.now, self.saved = [dict(PRESELECTED)], 0, None
        self.clicked = set()

    @property
    def account(self):
        return self.accounts[self.now]

    def note(self, key, value):
        after = {name: held for name, held in {**self.account, key: value}.items() if held is not None}
        if after != self.account:
            self.accounts[self.now + 1 :] = [after]
            self.now += 1

    def keys(self, kind=None):
        return sorted(key for key in self.account if isinstance(key, tuple) and kind in (None, key[0]))

    def next_key(self, kind):
        return kind, max((number for _, number in self.keys(kind)), default=0) + 1

    def pick(self, index):
        edit = self.session.state.edits[self.keys()[index % len(self.keys())]] if self.keys() else None
        self.editor.select(edit)
        return edit

    def click(self, cell):
        # A second outlet in one cell would be taken back.
        if all(abs(cell[0] - row) + abs(cell[1] - column) > 15 for row, column in self.clicked):
            self.clicked.add(cell)
            self.note(self.next_key("outlet"), ("", None))
            self.editor.add_outlet(Aim(*centre(*cell), 2, 0))

    def draw(self, kind, ends):
        points = tuple(centre(*end) for end in ends)
        self.note(self.next_key(kind), ("", points))
        self.editor.add_line(kind, points)

    def move(self, index, ends):
        edit, points = self.pick(index), tuple(centre(*end) for end in ends)
        if edit and edit.kind != "outlet" and points != edit.place.points:
            self.note(edit.key, (edit.name, points))
            self.editor.move_line(edit, points)

    def rename(self, index, name):
        if edit := self.pick(index):
            self.note(edit.key, (name, self.account[edit.key][1]))
            self.editor.rename(edit, name)

    def delete(self, index):
        if edit := self.pick(index):
            self.note(edit.key, None)
            self.editor.delete()

    def set(self, change):
        self.note(*change)
        self.session.set(dict([change]))

    def undo(self):
        self.now = max(self.now - 1, 0)
        self.user.panel.undo_button.click()

    def redo(self):
        self.now = min(self.now + 1, len(self.accounts) - 1)
        self.user.panel.redo_button.click()

    def cancel(self):
        if self.session.worker.stop_by is Stop.BY_ANY_EDIT:
            self.note("RAIN", None)
        self.user.panel.cancel_button.click()

    def save(self):
        self.saved = self.account
        assert self.user.project.write(os.path.abspath("work.qgz"))

    def reopen(self):
        if self.saved is not None:
            self.accounts, self.now = [self.saved], 0
            assert self.user.project.read(os.path.abspath("work.qgz"))

    def lines(self, kind):
        layer = QgsVectorLayer("LineString?crs=EPSG:32632", kind, "memory")
        for key in self.keys(kind):
            feature = QgsFeature()
            feature.setGeometry(geometry_of(self.account[key][1]))
            layer.dataProvider().addFeature(feature)
        return layer if len(layer) else None

    def shown(self, name):
        return [row for layer in self.user.project.mapLayersByName(name) for row in rows(layer)]

    def assert_as_in_the_dialogs(self):
        user = self.user
        for name, kind, number in (
            ("Outlets", "outlet", "basin"),
            ("Culverts", "culvert", "number"),
            ("Walls", "wall", "number"),
        ):
            expected = [(key[1], self.account[key][0]) for key in self.keys(kind)]
            assert [(row[number], row["name"] or "") for row in self.shown(name)] == expected
        values = {name: value for name, value in self.account.items() if isinstance(name, str)}
        values.update(INPUT=user.layer("dem"), CULVERTS=self.lines("culvert"), WALLS=self.lines("wall"))

        run("catchments", OUTPUT="memory:", OUTPUT_ACCUMULATION="km2.tif", **values)
        assert_array_equal(unpacked(user.layer("Small streams").source()), read("km2.tif"))
        for outlet, found in zip(self.shown("Outlets"), self.shown("Catchments")):
            result = run("catchments", POINT=outlet["geometry"], SNAP_DISTANCE=0, OUTPUT="memory:", **values)
            (expected,) = rows(result["OUTPUT"])
            assert_alike(found, expected, but=("basin", "downstream"))
        assert len(self.shown("Outlets")) == len(self.shown("Catchments"))
        assert ("Rain of 40 mm" in user.names()) == ("RAIN" in values)
        if "RAIN" in values:
            run("depressions", OUTPUT="memory:", OUTPUT_DEPTH="depth.tif", **values)
            assert_array_equal(read(user.layer("Rain of 40 mm").source()), read("depth.tif"))


@settings(max_examples=settings().max_examples // 5)
@given(st.lists(st.tuples(actions, st.booleans()), min_size=10, max_size=20))
def test_random_work(user, project, steps):
    project.clear()
    user.open(valley_with_roads() + hills(120, 41) % 0.25)
    study = Study(user)
    study.click((110, 20))
    for (name, *arguments), waits in steps:
        getattr(study, name)(*arguments)
        if waits:
            user.wait()
    user.panel.session.carry_on()
    user.wait()
    assert not user.panel.session.problem
    study.assert_as_in_the_dialogs()
    assert len(routings()) <= 2  # That on the map, and that of the saved project.
