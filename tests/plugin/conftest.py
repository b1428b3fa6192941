import gc
import sys
import threading

import pytest
from desktop import wait_for_tasks, wait_until
from panel_user import User
from qgis.core import QgsProject
from windows import locking_open_files

import flowtile
from flowtile.algorithms import panel_steps


@pytest.fixture(scope="session", autouse=True)
def plugin(qgis_app, qgis_processing):
    loaded = flowtile.classFactory(None)
    loaded.initProcessing()
    yield loaded
    loaded.unload()


@pytest.fixture(scope="module", autouse=True)
def lasting_objects(plugin):
    """Spares the collection after each test the many objects of Numba and pytest."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()
    gc.collect()  # A layer saves its statistics as it closes, and must do so in its own folder.


@pytest.fixture
def user(project, folder, monkeypatch):
    errors = []
    monkeypatch.setattr(panel_steps, "user_cache", lambda: folder / "cache")
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))
    user = User(project)
    yield user
    project.clear()
    user.unload_plugin()
    wait_for_tasks()
    user.desktop.deleteLater()
    wait_for_tasks()
    assert errors == []


@pytest.fixture
def held(monkeypatch):
    """The next run waits in the middle of its work until it is cancelled."""
    from flowtile.core.engine.driver import Driver

    reached, advance = threading.Event(), Driver.advance

    def wait_for_cancel(self, fraction):
        if not reached.is_set():
            reached.set()
            while True:
                self.check_cancel()
        advance(self, fraction)

    def hold(start):
        monkeypatch.setattr(Driver, "advance", wait_for_cancel)
        start()
        wait_until(reached.is_set)

    return hold


@pytest.fixture
def windows_rules(monkeypatch):
    """The refusals so far. No garbage collector closes what was left open."""
    with locking_open_files(monkeypatch) as refusals:
        yield refusals
