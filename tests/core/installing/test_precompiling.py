import os
import sys

import pytest
from grids import Log
from windows import UNDER_WINE

from flowtile import core
from flowtile.core.common import system
from flowtile.core.engine.kernel_cache import cache_folder
from flowtile.core.installing import precompiling


@pytest.fixture
def empty_cache(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "cache"))
    cache_folder.cache_clear()
    yield folder / "cache"
    cache_folder.cache_clear()


def test_after_a_cancel_it_is_due_again_and_its_folder_has_gone(empty_cache):
    log = Log()
    log.cancelled = lambda: any(empty_cache.rglob("*.nbc"))  # By then it has files open.
    with pytest.raises(core.Cancelled):
        precompiling.precompile(log)
    assert precompiling.is_due()
    assert not list(empty_cache.rglob("*.tif"))


def test_after_a_failure_it_is_not_tried_at_every_start(empty_cache, folder, monkeypatch):
    (folder / "numba.py").write_text("raise SystemError('a bad build')")
    monkeypatch.syspath_prepend(folder)
    assert precompiling.is_due()
    with pytest.raises(core.FlowtileError, match="a bad build"):
        precompiling.precompile(Log())
    assert not precompiling.is_due()


def test_it_is_due_again_after_a_kill(empty_cache, folder, monkeypatch):
    (folder / "numba.py").write_text("import os; os._exit(1)")
    monkeypatch.syspath_prepend(folder)
    with pytest.raises(core.FlowtileError, match="status 1"):
        precompiling.precompile(Log())
    assert precompiling.is_due()


def test_it_is_due_again_for_another_profile_or_a_zip_unpacked_again(empty_cache, folder, monkeypatch):
    for name, time in (("one", 1000), ("one", 2000), ("other", 2000)):
        (folder / name).touch()
        os.utime(name, (time, time))
        monkeypatch.setattr(precompiling, "__file__", str(folder / name))
        assert precompiling.is_due()
        precompiling._marker().touch()
        assert not precompiling.is_due()


def test_it_is_not_due_with_nowhere_to_keep_the_kernels(empty_cache):
    empty_cache.touch()
    assert not precompiling.is_due()


def test_a_cache_that_refuses_new_files_is_given_up_at_once(empty_cache, monkeypatch):
    """As Windows refuses: the folder looks writable, and only opening a file shows that it is not."""
    attempts = []

    def refuse(path, *_, **__):
        attempts.append(path)
        assert len(attempts) < 10
        raise PermissionError(path)

    with monkeypatch.context() as refusing:
        refusing.setattr(os, "open", refuse)
        refusing.setattr("pathlib.Path.touch", refuse)
        assert cache_folder() is None


PRIORITY = {
    False: "import os, time; time.sleep(0.5); print(os.nice(0))",
    True: "import ctypes; print(ctypes.windll.kernel32.GetPriorityClass(ctypes.c_void_p(-1)))",
}
IDLE_PRIORITY_CLASS = 64


@pytest.mark.skipif(UNDER_WINE, reason="Wine gives a new process no priority")
def test_the_other_python_runs_at_the_lowest_priority(folder):
    on_windows = sys.platform == "win32"
    result = system.run_python(["-c", PRIORITY[on_windows]], folder, {}, len, at_low_priority=True)
    assert result == (0, [str(IDLE_PRIORITY_CLASS if on_windows else 19)])
