"""Installing Numba with pip: into a scratch folder, then a trial in another process, and only then into its place."""

from __future__ import annotations

import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..common import system
from ..common.errors import Cancelled, FlowtileError
from ..common.libraries import OLDEST_NUMBA
from ..common.options import Feedback
from ..common.wording import size_text, verbatim
from ..engine.scratch import disk_errors, scratch_folder
from ..jobs.renaming import rename_patiently
from . import own_numba

FETCHED_BYTES = 45e6 if sys.platform == "win32" else 65e6
KEPT_BYTES = 150e6 if sys.platform == "win32" else 220e6
ROOM_NEEDED = FETCHED_BYTES + KEPT_BYTES
PIPS_SHARE = 0.85  # Of the progress.
# These builds can crash QGIS for Windows as they load (UMEP-dev/UMEP, issue 701).
NOT_ON_WINDOWS = "llvmlite!=0.44.0,!=0.45.0"
# What pips old and new print.
_NO_ROOM = r"No space left|Errno 28|WinError 112|Disk quota|File too large"
_NO_PROXY = r"ProxyError|proxy-connection|Proxy Auth"
_NO_SOCKS = r"dependencies for SOCKS"
_UNTRUSTED = r"CERTIFICATE_VERIFY_FAILED|SSLCertVerificationError|ssl-verification"
_NO_NETWORK = r"connection[- ](broken|failed|timeout)|ConnectionError|timed out|[Ii]ncomplete|ProtocolError"
_NO_OFFER = r"from versions: none"
_NO_BUILD = r"No matching distribution|ResolutionImpossible"
# The first that fits counts.
_CAUSES = {
    _NO_ROOM: "The disk is full. Free some space.",
    _NO_SOCKS: "This Python's pip cannot use a SOCKS proxy. Choose an HTTP one in Settings > Options > Network.",
    _NO_PROXY: "The proxy cannot be used. Check it in Settings > Options > Network.",
    _UNTRUSTED: "The server's certificate is not trusted. Add your company's in Settings > Options > Authentication.",
    _NO_NETWORK: "The package index cannot be reached. Check the network, and Settings > Options > Network.",
    _NO_OFFER: (
        "The package index offered no Numba. A filter or a proxy may block it, it may be down or want a password, "
        "or it has no build for this Python."
    ),
    _NO_BUILD: "No build of Numba suits this Python and its NumPy.",
}
_TRIAL = """
import numpy
from {core} import arrays
import numba
totals = arrays.flow_accumulation(numpy.zeros((1, 3), numpy.uint8))
print("Trial:", totals.tolist(), numpy.__version__, numba.__file__)
"""


class Host(NamedTuple):
    """What the program that Flowtile runs in has to say."""

    proxy: str = ""  # As a URL.
    without_proxy: tuple[str, ...] = ()  # The names of the servers that it reaches directly.
    certificates: str = ""  # Those that it trusts, as PEM.
    start_up: str = ""  # Python that loads its libraries, with which a build of Numba may clash.


def _stand_in_for_numpy(folder: Path) -> Path:
    """Make an empty wheel with the running NumPy's version, so that pip finds a Numba that suits, and no NumPy."""
    import zipfile  # Not as QGIS starts.

    version = np.__version__.partition("+")[0]
    path = folder / f"numpy-{version}-py3-none-any.whl"
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: numpy\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(path, "w") as wheel:
        for name, text in files.items():
            wheel.writestr(f"numpy-{version}.dist-info/{name}", text)
    return path


def _check_cancel(feedback: Feedback) -> None:
    if feedback.cancelled():
        raise Cancelled("Cancelled. Nothing was installed.")


def _watch_of_pip(work: Path, feedback: Feedback) -> Callable[[list[str]], None]:
    """A function that checks for Cancel and reports how much pip has written, over all of its runs."""
    # Not by listing pip's folders: on Windows, it could not rename one meanwhile.
    free_before = shutil.disk_usage(work).free
    written = 0

    def watch(_: list[str]) -> None:
        nonlocal free_before, written
        _check_cancel(feedback)
        free = shutil.disk_usage(work).free
        written += max(free_before - free, 0)  # Space that is freed does not undo progress.
        free_before = free
        feedback.progress(PIPS_SHARE * min(written / (FETCHED_BYTES + KEPT_BYTES), 1))

    return watch


def _run_pip(
    work: Path, site: Path, environment: dict[str, str], watch: Callable[[list[str]], None]
) -> tuple[int, list[str]]:
    wanted = [str(_stand_in_for_numpy(work)), "numba>={}.{}".format(*OLDEST_NUMBA)]
    wanted += [NOT_ON_WINDOWS] if sys.platform == "win32" else []
    options = ["--only-binary", ":all:", "--no-cache-dir", "--no-compile", "--no-input", "--disable-pip-version-check"]
    patience = ["--retries", "2", "--timeout", "20"]
    arguments = ["-m", "pip", "install", "--target", str(site), *options, *patience, *wanted]
    return system.run_python(arguments, work, environment, watch)


def _fetch(work: Path, site: Path, host: Host, feedback: Feedback) -> None:
    # All that pip writes is in the scratch folder. The password of a proxy is on no command line.
    environment = {
        **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(work)),
        "PIP_USER": "0",
        "PIP_REQUIRE_VIRTUALENV": "0",
    }
    if host.proxy:
        environment.update(dict.fromkeys(("https_proxy", "http_proxy"), host.proxy))
        exempt = [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), *host.without_proxy]
        environment["no_proxy"] = ",".join(filter(None, exempt))
    watch = _watch_of_pip(work, feedback)
    status, lines = _run_pip(work, site, environment, watch)
    if status and host.certificates and any(re.search(_UNTRUSTED, line) for line in lines):
        # Only now, since they would take the place of those that pip has been given.
        certificates = work / "certificates.pem"
        certificates.write_text(host.certificates, encoding="ascii")
        trusting = dict.fromkeys(("PIP_CERT", "REQUESTS_CA_BUNDLE"), str(certificates))
        status, lines = _run_pip(work, site, {**environment, **trusting}, watch)
    if status:
        printed = "\n".join(lines)
        feedback.info(printed)
        unknown = f"pip failed: {_last_words(lines)}"
        raise FlowtileError(next((cause for sign, cause in _CAUSES.items() if re.search(sign, printed)), unknown))


def _last_words(lines: list[str]) -> str:
    return next((line.strip() for line in reversed(lines) if line.strip()), "it gave no reason")


def _keep_only_numba(site: Path) -> None:
    """Remove whatever else pip has put there, which would shadow a package of the host's."""
    for entry in site.iterdir():
        if not entry.name.startswith(own_numba.PACKAGES):
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


def _try_out(work: Path, site: Path, host: Host, feedback: Feedback) -> None:
    script = host.start_up + _TRIAL.format(core=__name__.rsplit(".", 2)[0])
    environment = {**system.search_path(site), "NUMBA_CACHE_DIR": str(work)}
    status, lines = system.run_python(["-c", script], work, environment, lambda _: _check_cancel(feedback))
    expected = f"Trial: [[1, 2, 3]] {np.__version__} {site / 'numba' / '__init__.py'}"
    if expected not in lines:
        how = f"failed: {_last_words(lines)}" if status in (0, 1) else "crashed"
        raise FlowtileError(f"The Numba that pip fetched does not work here. In a trial it {verbatim(how)}.")


def install(host: Host, feedback: Feedback) -> Path:
    """Install Numba, and return its folder. A failure or a Cancel leaves nothing behind."""
    home = own_numba.home()
    try:
        with disk_errors(home):
            home.mkdir(parents=True, exist_ok=True)
            if (free := shutil.disk_usage(home).free) < ROOM_NEEDED:
                raise FlowtileError(
                    f"The disk of {home} has {size_text(free)} free, and installing needs {size_text(ROOM_NEEDED)}. "
                    "Free some space."
                )
            with scratch_folder(home) as work:
                site = work / "site"
                _fetch(work, site, host, feedback)
                _keep_only_numba(site)
                _try_out(work, site, host, feedback)
                _check_cancel(feedback)
                (site / own_numba.READY).touch()
                folder = own_numba.new_folder_name()
                rename_patiently(site, folder)
    finally:
        own_numba.sweep()
    feedback.progress(1.0)
    return folder
