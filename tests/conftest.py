"""Makes the checkout importable as ``flowtile``, whatever its folder is called, here and in child processes."""

import getpass
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from server import serving

ROOT = Path(__file__).resolve().parent.parent
LINKS = ROOT.parent
if ROOT.name != "flowtile":
    # The same place each time, because compiled kernels are cached by path.
    LINKS = Path(tempfile.gettempdir(), f"flowtile-{getpass.getuser()}-{hashlib.sha256(bytes(ROOT)).hexdigest()[:8]}")
    LINKS.mkdir(mode=0o700, exist_ok=True)
    if not (LINKS / "flowtile").exists():
        (LINKS / "flowtile").symlink_to(ROOT)
sys.path[:0] = [str(LINKS), str(ROOT / "tools")]
os.environ["PYTHONPATH"] = os.pathsep.join([str(LINKS), *filter(None, [os.environ.get("PYTHONPATH")])])
os.environ["no_proxy"] = ",".join(filter(None, ["127.0.0.1", os.environ.get("no_proxy")]))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("FLOWTILE_EXAMPLES", "36")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, and must leave no scratch folder in it."""
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    assert not list(tmp_path.rglob(".flowtile-*"))


@pytest.fixture
def small_disk(folder):
    disk = folder / "disk"
    disk.mkdir()
    if sys.platform == "win32":
        pytest.skip("Wine cannot mount a small disk")
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200k", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("this user may not mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.fixture
def host(folder):
    with serving() as address:
        yield address


@pytest.fixture(scope="session")
def data():
    path = os.environ.get("FLOWTILE_REFERENCE_DATA")
    if not path:
        pytest.skip("FLOWTILE_REFERENCE_DATA does not name the folder of published rasters")
    return Path(path)


@pytest.fixture(scope="session")
def checkout():
    return ROOT
