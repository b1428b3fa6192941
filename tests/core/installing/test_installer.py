"""The real pip, against an index on loopback. The Numba that it serves hands on to the one that the tests run with."""

import shutil
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from disks import leaving_free
from grids import Log
from server import Ranges, requests
from wheels import handing_on_to, offer_only, wheel
from windows import UNDER_WINE

from flowtile import core
from flowtile.core.installing import installer, own_numba
from flowtile.core.installing.installer import Host

WORKING = handing_on_to("numba")
NUMPY = np.__version__


@pytest.fixture(autouse=True)
def data_folder(folder, monkeypatch):
    monkeypatch.setattr(own_numba, "user_data", lambda: folder / "Zoë's data")
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def offer(monkeypatch):
    def at(address, *wheels):
        llvmlite = wheel("llvmlite", "0.50", handing_on_to("llvmlite"))  # On Windows it is asked for by name.
        offer_only(monkeypatch, *(f"{address}/{one}" for one in (*wheels, llvmlite)))

    return at


@pytest.fixture
def dead_address():
    """A port of our own, on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def fails(cause, host=None, log=None, error=core.FlowtileError):
    with pytest.raises(error, match=cause):
        installer.install(host or Host(), log or Log())
    assert not own_numba.home().exists()


def test_it_takes_the_numba_that_suits_the_running_numpy_and_nothing_else(offer, host):
    suits = wheel("numba", "0.60", WORKING, [f"numpy=={NUMPY}", "setuptools"])
    too_new = wheel("numba", "0.61", "raise SystemError", ["numpy>=99"])
    others = wheel("numpy", "99", "raise SystemError"), wheel("setuptools", "1", "raise SystemError")
    offer(f"http://{host}", suits, too_new, *others)
    log = Log()
    folder = installer.install(Host(), log)
    assert own_numba.installed() == folder
    assert list(own_numba.home().iterdir()) == [folder]
    assert {entry.name for entry in folder.glob("[!l]*")} == {"numba", "numba-0.60.dist-info", "ready"}
    assert not [path for size, path in requests() if size and "numpy" in path]
    assert log.fractions == sorted(log.fractions)
    assert log.fractions[-1] == 1
    own_numba.remove([folder])
    assert not own_numba.home().exists()


def test_it_goes_through_the_proxy_of_the_host(offer, host, dead_address):
    offer(dead_address, wheel("numba", "0.60", WORKING))
    assert installer.install(Host(proxy=f"http://{host}"), Log()).is_dir()
    assert all(path.startswith(dead_address) for _, path in requests())


def test_a_wrong_proxy(offer, host, dead_address):
    offer(f"http://{host}", wheel("numba", "0.60", WORKING))
    fails("^The proxy cannot be used. [^@]*$", Host(proxy=dead_address.replace("//", "//ann:secret@")))


def test_a_server_that_the_host_reaches_without_its_proxy(offer, host, dead_address):
    offer(f"http://{host}", wheel("numba", "0.61", WORKING, ["numpy>=99"]))
    fails("No build of Numba suits", Host(proxy=dead_address, without_proxy=("127.0.0.1",)))


def test_an_index_that_refuses(offer, host, monkeypatch):
    offer(f"http://{host}")
    monkeypatch.delenv("PIP_NO_INDEX")
    monkeypatch.setenv("PIP_INDEX_URL", f"http://{host}/simple")
    log = Log()
    fails("offered no Numba. A filter", log=log)
    assert "from versions: none" in log.lines[0]


def test_no_network(offer, dead_address):
    offer(dead_address, wheel("numba", "0.60", WORKING))
    fails("cannot be reached")


def test_no_build_for_this_numpy(offer, host):
    offer(f"http://{host}", wheel("numba", "0.61", WORKING, ["numpy>=99"]))
    fails("No build of Numba suits")


@contextmanager
def serving_with_own_certificate():
    """Yields the address, and the certificate as PEM."""
    openssl = shutil.which("openssl") or Path(sys.prefix, "Library/bin/openssl.exe")
    Path("empty.cnf").write_text("[req]\ndistinguished_name = name\n[name]\n")
    command = "req -config empty.cnf -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    extensions = ["-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=critical,CA:TRUE"]
    subprocess.run([openssl, *command.split(), *extensions], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("cert.pem", "key.pem")
    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
        try:
            # By name, since the pip of Debian 13 cannot check the certificate of a bare address.
            yield f"https://localhost:{server.server_port}", Path("cert.pem").read_text()
        finally:
            server.shutdown()


def test_a_certificate_that_only_the_host_trusts(offer, monkeypatch, folder):
    class OnABusyDisk(Log):
        def progress(self, fraction):
            if not self.fractions:
                (folder / "another download").write_bytes(bytes(20_000_000))
            super().progress(fraction)

    log = OnABusyDisk()
    with serving_with_own_certificate() as (address, certificate):
        offer(address, wheel("numba", "0.60", WORKING))
        if UNDER_WINE:  # Its own check of certificates cannot take pip's.
            monkeypatch.setenv("PIP_USE_DEPRECATED", "legacy-certs")
        fails("certificate is not trusted")
        assert installer.install(Host(certificates=certificate), log).is_dir()
    assert log.fractions == sorted(log.fractions)  # Although pip ran twice.


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import os; os._exit(139)", "In a trial it crashed"),
        ("raise SystemError('built for another NumPy')", "In a trial it failed: SystemError: built for another NumPy"),
    ],
)
def test_a_bad_build_is_found_in_another_process(offer, host, source, cause):
    offer(f"http://{host}", wheel("numba", "0.60", source))
    fails(cause)


def test_a_disk_that_is_full_or_fills_up(offer, host, small_disk, monkeypatch):
    monkeypatch.setattr(own_numba, "user_data", lambda: small_disk)
    offer(f"http://{host}", wheel("numba", "0.60", WORKING, padding=10**6))
    fails("has .* free, and installing needs")
    monkeypatch.setattr(installer, "ROOM_NEEDED", 0)
    with leaving_free(small_disk, 100_000):
        fails("The disk is full")


def test_a_folder_that_cannot_be_made(folder):
    own_numba.user_data().touch()
    fails("Zoë's data")


@pytest.mark.parametrize("sign", ["numpy-*.whl", "trial-has-begun"])
def test_cancel_while_pip_or_the_trial_runs(offer, host, sign):
    offer(f"http://{host}", wheel("numba", "0.60", "open('trial-has-begun', 'w'); import time; time.sleep(600)"))
    log = Log()
    log.cancelled = lambda: any(any(work.glob(sign)) for work in own_numba.home().iterdir())
    fails("Nothing was installed", log=log, error=core.Cancelled)


def test_a_copy_counts_only_when_it_is_whole_and_for_this_python():
    unfinished, for_another = own_numba.new_folder_name(), own_numba.home() / "cpython-27-win32-numpy1.1-0"
    for copy in (unfinished, for_another):
        (copy / "numba").mkdir(parents=True)
    (for_another / own_numba.READY).touch()
    assert own_numba.installed() is None
    own_numba.sweep()
    assert list(own_numba.home().iterdir()) == own_numba.all_installed() == [for_another]


def test_conda_keeps_the_written_step(folder, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(folder))
    (folder / "python.exe").touch()
    assert own_numba.can_install()
    (folder / "conda-meta").mkdir()
    assert not own_numba.can_install()


def test_the_real_numba_from_the_package_index():
    folder = installer.install(Host(), Log())
    size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    assert 0.4 < size / installer.KEPT_BYTES < 1.3  # As the user was told.
    assert {file.parent.name for file in folder.glob("*/__init__.py")} == {"numba", "llvmlite"}
