"""Installing Numba from the desktop, and compiling ahead."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from desktop import wait_for_tasks, wait_until
from grids import valley_dem
from qgis.core import QgsApplication
from wheels import handing_on_to, offer_only, wheel

from flowtile.core.installing import precompiling


@pytest.fixture
def play(folder, host, monkeypatch):
    numba = wheel("numba", "0.60", handing_on_to("numba"), ["llvmlite"])
    llvmlite = wheel("llvmlite", "0.50", handing_on_to("llvmlite"))
    offer_only(monkeypatch, f"http://{host}/{numba}", f"http://{host}/{llvmlite}")
    tests = Path(__file__).parent.parent
    monkeypatch.setenv("PYTHONPATH", str(tests), prepend=os.pathsep)
    monkeypatch.setenv("XDG_DATA_HOME", str(folder / "data"))

    def scene(name):
        command = [sys.executable, tests / "plugin/newcomer.py", name]
        result = subprocess.run(command, capture_output=True, text=True)
        assert "It ended well." in result.stdout, result.stderr

    return scene


@pytest.mark.parametrize(
    "scene", ["from_the_panel_to_a_catchment", "from_a_failed_run", "behind_a_proxy_that_does_not_answer"]
)
def test_installing(play, scene):
    play(scene)


def test_a_project_with_a_routing_offers_numba_and_the_mouse_raises_no_error(play, user, folder):
    user.open(valley_dem(60))
    user.click((59, 20))
    assert user.project.write(str(folder / "saved.qgs"))
    play("opening_a_project_with_a_routing")


def test_the_rehearsals_leave_nothing_for_a_first_catchment_to_compile(play):
    play("after_the_rehearsals")


def test_compiling_ahead_is_a_task_that_can_be_cancelled_and_is_done_once(user, folder, monkeypatch):
    def begin():
        user.getting_ready.begin()
        return QgsApplication.taskManager().activeTasks()

    usual = precompiling._marker()
    marker = usual.with_name(f"{folder.name}-{os.getpid()}")
    monkeypatch.setattr(precompiling, "_marker", lambda: marker)
    (task,) = begin()
    wait_until(task.progress)
    task.cancel()
    wait_for_tasks()
    assert precompiling.is_due()
    (task,) = begin()
    ends = []
    task.taskCompleted.connect(lambda: ends.append("well"))
    wait_for_tasks(seconds=280)
    assert ends == ["well"]
    assert begin() == []
    marker.unlink()
