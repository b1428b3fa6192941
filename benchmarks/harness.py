"""Inputs, timed child processes and tables for the benchmarks."""

from __future__ import annotations

import copy
import io
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Callable

import numba
import numpy as np
from osgeo import gdal

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
sys.path.insert(0, str(ROOT / "tools"))
gdal.UseExceptions()

from qgis_profile import Profile  # noqa: E402

PLAIN = ["COMPRESS=NONE"]
WARM_UP_SIDE = 1100
# A child's peak memory starts at its parent's, so a bare interpreter stands between.
LAUNCHER = """import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(usage.ru_maxrss * 1024)
sys.exit(bool(status))"""
Result = dict[str, Any]


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    return (
        f"{model}, {os.cpu_count()} cores, {gdal.GetUsablePhysicalRAM() / 1e9:.0f} GB; Python "
        f"{platform.python_version()}, Numba {numba.__version__}, NumPy {np.__version__}, GDAL {gdal.__version__}"
    )


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def median(results: Sequence[Result], key: str = "seconds") -> float:
    return statistics.median(result[key] for result in results)


def best(results: Sequence[Result], key: str = "seconds") -> float:
    """For ratios between versions, since the machine only ever adds time."""
    return min(result[key] for result in results)


def read(path: Path) -> np.ndarray:
    return gdal.Open(str(path)).ReadAsArray()


def write_rows(path: Path, side: int, kind: int, rows: Callable[[np.ndarray], np.ndarray], width: int = 0) -> None:
    """A raster, square unless it has a ``width``, from a function of a column of row numbers."""
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), width or side, side, 1, kind, ["TILED=YES", "BIGTIFF=IF_SAFER"]
    )
    dataset.SetGeoTransform((400000, 3, 0, 5000000, 0, -3))
    dataset.SetProjection("EPSG:26915")
    for top in range(0, side, 256):
        numbers = np.arange(top, min(side, top + 256))[:, None]
        dataset.GetRasterBand(1).WriteArray(
            np.broadcast_to(rows(numbers), (numbers.size, width or side)).copy(), 0, top
        )
        dataset.FlushCache()


def _waves(side: int, path: Path) -> None:
    """Stands in where the terrain script is missing."""
    x = np.arange(side)
    random = np.random.default_rng(0)
    waves = [(2.0**octave, *random.normal(size=4)) for octave in range(1, 10)]

    def rows(y: np.ndarray) -> np.ndarray:
        hills = sum(
            0.05 * size * np.sin((a * x + b * y) / size) * np.sin((c * x + d * y) / size) for size, a, b, c, d in waves
        )
        return 100 + 0.035 * (side - y) + hills

    write_rows(path, side, gdal.GDT_Float32, rows)


class Bench:
    """Everything runs on the built zip, unpacked in a QGIS profile of its own."""

    def __init__(self, work: Path, peers: Path, terrain: Path, side: int, runs: int) -> None:
        self.work = work
        self.peers = peers
        self.side = side
        self.runs = runs
        self._terrain = terrain
        self._use(Profile(work / "profile"))
        self.release = ""
        self.without: list[str] = []
        self.data = Path()
        self.output = work / "out" / "result.tif"
        sys.path.insert(0, str(self.profile.plugins))
        if not terrain.exists():
            print(f"{terrain} is missing, so the terrain is made of waves and no figure compares with the manual's.")

    def _use(self, profile: Profile) -> None:
        self.profile = profile
        self.environment = {**profile.environment, "PYTHONPATH": str(profile.plugins), "TMPDIR": str(self.work)}

    def of_release(self) -> Bench:
        """The same, with the zip that the commit ``release`` builds."""
        source = self.work / "release-source"
        shutil.rmtree(source, ignore_errors=True)
        archive = subprocess.run(["git", "archive", self.release], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source)
        package = subprocess.check_output([sys.executable, source / "tools" / "package.py", source], text=True)
        earlier = copy.copy(self)
        earlier._use(Profile(self.work / "release-profile", Path(package.strip())))
        return earlier

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        path = self.work / name
        if not path.exists():
            make(draft := path.with_name(f"draft-{name}"))
            draft.rename(path)
        return path

    def dem(self, side: int) -> Path:
        if not self._terrain.exists():
            return self.made(f"waves-{side}.tif", lambda path: _waves(side, path))
        script = [sys.executable, str(self._terrain), str(side)]
        return self.made(f"dem-{side}.tif", lambda path: subprocess.run([*script, path], check=True))

    def derived(self, side: int, kind: str, encoding: str = "flowtile") -> Path:
        """The terrain's ``filled``, ``directions`` or ``output`` (accumulation), uncompressed."""
        from flowtile import core

        def make(path: Path) -> None:
            outputs = {"output": self.work / "unwanted.tif", kind: path}
            options = core.Options(creation_options=PLAIN)
            core.drainage_from_dem(self.dem(side), **outputs, output_encoding=encoding, options=options)
            (self.work / "unwanted.tif").unlink(missing_ok=True)

        return self.made(f"{kind}-{encoding}-{self.dem(side).name}", make)

    def empty_output_folder(self) -> None:
        shutil.rmtree(self.output.parent, ignore_errors=True)
        self.output.parent.mkdir()
        os.sync()

    def measure(self, *command: object, **environment: str) -> Result:
        """The JSON that a command prints last, and its peak memory. It starts with an empty output folder."""
        self.empty_output_folder()
        launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
        done = subprocess.run(launch, env={**self.environment, **environment}, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{command} failed:\n{done.stderr[-3000:]}")
        *_, printed, peak = done.stdout.splitlines()
        return {**json.loads(printed), "peak": int(peak)}

    def ours(
        self, function: str, *inputs: Path, output: Path | None = None, instead: str = "", **arguments: Any
    ) -> Result:
        """One timed call of the public API in a new process, after the same call on a corner of the inputs.

        ``instead`` names a function of ``library_instead.py``.
        """
        arguments["options"] = {"creation_options": PLAIN, **arguments.get("options", {})}
        request = {"function": function, "inputs": inputs, "output": output or self.output, "arguments": arguments}
        request["warm_up"] = {"inputs": self._corners(inputs), "arguments": self._corners(arguments)}
        return self.measure(sys.executable, HERE / "ours.py", json.dumps({**request, "instead": instead}, default=str))

    def in_qgis(self, algorithm: str, **values: Any) -> Result:
        """The same through Processing in a new QGIS."""
        return self.measure(*self.qgis_command(algorithm, **values))

    def qgis_command(self, algorithm: str, warm_up: bool = True, load: bool = False, **values: Any) -> list[object]:
        """With ``load``, rasters get overviews as they do from a dialog."""
        values = {
            name: self.output.with_name(value) if name.startswith("OUTPUT") else value for name, value in values.items()
        }
        request = {"algorithm": algorithm, "values": values, "load": load, "warm_up": warm_up and self._corners(values)}
        return [sys.executable, HERE / "in_qgis.py", json.dumps(request, default=str)]

    def _corners(self, given: Any) -> Any:
        """With a small corner in place of each input raster."""
        if isinstance(given, dict):
            return {name: self._corners(value) for name, value in given.items()}
        if isinstance(given, tuple):
            return [self._corners(value) for value in given]
        if not isinstance(given, Path) or given.parent != self.work or given.suffix not in (".tif", ".vrt"):
            return given
        window = [0, 0, WARM_UP_SIDE, WARM_UP_SIDE]
        return self.made(f"corner-{given.stem}.tif", lambda to: gdal.Translate(str(to), str(given), srcWin=window))

    def in_turn(self, runs: int = 0, **cases: Callable[[], Result]) -> dict[str, list[Result]]:
        """Alternate the cases, so that a slow minute on the machine falls on them all."""
        rounds = [{name: case() for name, case in cases.items()} for _ in range(runs or self.runs)]
        return {name: [results[name] for results in rounds] for name in cases}
