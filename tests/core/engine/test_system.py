import ctypes
import gc
import os
import subprocess
import sys
from itertools import cycle
from pathlib import Path

import numba
import pytest
from grids import stored, write
from numba.core import event

from flowtile import core
from flowtile.core.engine import jit

RUN = [sys.executable, "-c", "from flowtile import core; core.flow_direction('z.tif', 'd.tif', resolve_flats=False)"]


def test_a_damaged_kernel_cache_is_compiled_again(folder):
    """The kernels take turns to have their index or their code emptied or halved."""
    write("z.tif", [[2], [1]])
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    subprocess.run(RUN, env=environment, check=True)
    damages = [(".nbi", 0), (".nbi", 0.5), (".1.nbc", 0), (".1.nbc", 0.5)]
    files = {
        index.with_suffix(ending): kept for index, (ending, kept) in zip(sorted(folder.rglob("*.nbi")), cycle(damages))
    }
    sizes = {file: int(file.stat().st_size * kept) for file, kept in files.items()}
    assert len(sizes) >= len(damages)
    for file, size in sizes.items():
        os.truncate(file, size)
    Path("d.tif").unlink()
    subprocess.run(RUN, env=environment, check=True)
    assert stored("d.tif")[0, 0] == 6
    assert all(file.stat().st_size > size for file, size in sizes.items())


def test_free_memory_on_macos_and_the_layout_of_the_windows_call():
    from flowtile.core.common import system

    report = """Mach Virtual Memory Statistics: (page size of 16384 bytes)
Pages free:                                1000.
Pages active:                             70000.
Pages inactive:                             200.
Pages speculative:                           30.
"""
    assert system.free_in_vm_stat(report) == 1230 * 16384
    assert system.free_in_vm_stat("") is None
    assert (ctypes.sizeof(system.MemoryStatus), system.MemoryStatus.available.offset) == (64, 16)


@pytest.mark.parametrize(
    ("signature", "forbidden"),
    [
        ("flags=0x10000(runtime) com.apple.security.cs.disable-library-validation", True),
        ("flags=0x10000(runtime) com.apple.security.cs.allow-jit", True),
        ("flags=0x10000(runtime) com.apple.security.cs.allow-unsigned-executable-memory", False),
        ("flags=0x2(adhoc)", False),
        ("code object is not signed at all", False),
    ],
)
def test_which_macos_signatures_forbid_compiling(signature, forbidden):
    from flowtile.core.common import system

    assert system.signature_forbids_compiling(signature) == forbidden


def test_python_hears_its_own_keywords():
    with pytest.raises(core.FlowtileError, match="^tile_size is 1"):
        core.fill_depressions(write("z.tif", [1, 2]), "f.tif", options=core.Options(tile_size=1))


def test_a_cached_kernel_for_other_types_is_not_used(folder):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    for dtype in ("float32", "float64"):
        write("z.tif", [[2], [1]], dtype=dtype)
        subprocess.run(RUN, env=environment, check=True)
    first, second = sorted(folder.rglob("direction._point_in_squares-*.nbc"))
    second.write_bytes(first.read_bytes())
    subprocess.run(RUN, env=environment, check=True)
    assert stored("d.tif")[0, 0] == 6


WITHOUT_NUMBAS_INTERNALS = """
import sys, numba.core.cpu, numba.core.caching
hidden = {name: sys.modules[name] for name in ("numba.core.cpu", "numba.core.caching")}
sys.modules.update(dict.fromkeys(hidden))  # Importing them now fails.
from flowtile.core.engine import jit
sys.modules.update(hidden)
print(jit.OPTIONS)
"""


def test_a_numba_without_the_private_switches_and_the_cache_still_computes(folder):
    write("z.tif", [[2], [1]])
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    printed = subprocess.check_output([*RUN[:-1], WITHOUT_NUMBAS_INTERNALS + RUN[-1]], env=environment)
    assert printed.startswith(b"{'error_model': 'numpy'}")
    assert stored("d.tif")[0, 0] == 6
    assert not list(folder.rglob("*.nbc"))


@pytest.mark.parametrize("was_enabled", [True, False])
def test_compiling_leaves_the_cycle_collector_as_it_was(was_enabled):
    def first(values):
        return values[0]

    compiled, while_compiling = jit.kernel(first), []

    class Witness(event.RecordingListener):
        def on_start(self, started):
            while_compiling.append(gc.isenabled())

    try:
        (gc.enable if was_enabled else gc.disable)()
        with event.install_listener("numba:compile", Witness()), pytest.raises(numba.TypingError):
            compiled(1.0)
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
    assert while_compiling == [False]
