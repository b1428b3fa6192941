import errno
import os
import re
from pathlib import Path

import pytest
from grids import Log, hills, read, write
from numpy.testing import assert_array_equal

from flowtile import core


def hold(monkeypatch, name, times):
    """As a virus scanner does on Windows. Linux lets any open file be replaced."""
    rename, failures = os.replace, iter(range(times))

    def replace(old, new):
        if Path(new).name == name and Path(old).parent.name == "result" and next(failures, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        rename(old, new)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr("time.sleep", lambda _: None)


def drain(seed, **settings):
    dem = write("z.tif", hills(20, 20, seed))
    core.drainage_from_dem(dem, "a.tif", directions="d.asc", filled="f.tif", **settings)
    return [read(name) for name in ("a.tif", "d.asc", "f.tif")]


@pytest.mark.many_formats
def test_a_rename_that_fails_for_a_moment_is_tried_again(monkeypatch):
    expected = drain(1)
    drain(0)
    hold(monkeypatch, "d.asc", 3)
    assert_array_equal(drain(1), expected)


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize("held", ["a.tif", "d.prj", "f.tif"])
@pytest.mark.many_formats
def test_if_one_rename_fails_all_old_files_stand_and_the_new_ones_are_kept(folder, monkeypatch, held, hard_links):
    expected = drain(1)
    drain(0)
    Path("a.tif.aux.xml").write_text("<PAMDataset/>")
    before = {file: file.read_bytes() for file in folder.glob("[adf].*")}
    hold(monkeypatch, held, 100)
    if not hard_links:
        monkeypatch.setattr(os, "link", lambda *_, **__: os.stat("no such file"))
    with pytest.raises(core.FlowtileError, match="Access is denied.*No file was changed") as error:
        drain(1)
    assert {file: file.read_bytes() for file in folder.glob("[adf].*") if file.is_file()} == before
    kept = re.findall(r"\S+[/\\](\S+)-finished-(\w+)", str(error.value))
    assert_array_equal([read(f"{name}-finished-{mark}/{name}") for name, mark in kept], expected)


@pytest.mark.many_formats
def test_the_hidden_twins_that_macos_makes_are_left_alone(folder):
    log = Log()
    log.progress = lambda _: [(draft / "._a.tif").touch() for draft in folder.glob(".flowtile-*/result")]
    drain(0, options=log.options())
    assert not Path("._a.tif").exists()
