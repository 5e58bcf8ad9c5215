"""Writing outputs while the system calls fail as they do on Windows."""

import errno
import os
import shutil
import stat
import zipfile
from pathlib import Path

import pytest
from imagery import read
from osgeo import gdal

import scanmend
from scanmend import ScanMendError


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def patch(monkeypatch, name, replacement):
    monkeypatch.setattr(os, name, replacement)
    if hasattr(Path(), "_accessor"):  # up to Python 3.10, pathlib has its own references
        monkeypatch.setattr(Path()._accessor, name, replacement, raising=False)


def hold_open(monkeypatch, held, winerror):
    """The file can be neither renamed, replaced nor deleted."""

    def refusing(call):
        def replacement(*paths, **options):
            if held in map(Path, paths):
                error = PermissionError(errno.EACCES, "The file is being used by another process", str(held))
                error.winerror = winerror
                raise error
            return call(*paths, **options)

        return replacement

    for name in ("rename", "replace", "unlink"):
        patch(monkeypatch, name, refusing(getattr(os, name)))


def refuse(*arguments, **options):
    raise PermissionError(errno.EACCES, "Access is denied")


@pytest.fixture
def results(tmp_path, clean):
    """An earlier run's outputs, with the overviews and statistics that QGIS adds."""
    folder = tmp_path / "results"
    folder.mkdir()
    for name in ("out.tif", "changed.tif"):
        shutil.copy(clean, folder / name)
        gdal.Open(str(folder / name)).BuildOverviews("NEAREST", [2])
        gdal.Info(str(folder / name), stats=True)
    return folder


def run(source, folder, **options):
    outputs = {"changed": folder / "changed.tif", "report": folder / "new.json"}
    return scanmend.repair(source, folder / "out.tif", method="linear", **outputs, **options)


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize("held", ["out.tif", "out.tif.ovr", "changed.tif"])
def test_all_outputs_change_or_none(monkeypatch, damaged, results, held, hard_links):
    before = contents(results)
    assert len(before) == 6
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    with monkeypatch.context() as holding:
        hold_open(holding, results / held, winerror=5)
        with pytest.raises(ScanMendError, match=rf"{held} cannot be replaced.*remove its layer.*another name"):
            run(damaged, results)
    assert contents(results) == before
    run(damaged, results)
    after = contents(results)
    assert set(after) == {"out.tif", "changed.tif", "new.json"}
    assert all(after[name] != before.get(name) for name in after)


def test_an_open_output_is_refused_before_the_work(monkeypatch, damaged, results):
    before, progress = contents(results), []
    hold_open(monkeypatch, results / "out.tif", winerror=32)
    with pytest.raises(ScanMendError, match="remove its layer"):
        run(damaged, results, progress=progress.append)
    assert (progress, contents(results)) == ([], before)


def test_an_earlier_file_that_cannot_be_put_back_is_kept(monkeypatch, damaged, results):
    earlier, replace = (results / "changed.tif").read_bytes(), os.replace

    def failing(source, target):
        refused = Path(target).name == "out.tif" and Path(target).parent == results
        return refuse() if refused or str(source).endswith("changed.tif.earlier") else replace(source, target)

    patch(monkeypatch, "replace", failing)
    with pytest.raises(ScanMendError, match="cannot be put back") as caught:
        run(damaged, results)
    assert Path(str(caught.value).partition("kept as ")[2][:-1]).read_bytes() == earlier


def test_an_unwritable_folder_is_refused_at_the_first_try(monkeypatch, damaged, clean, tmp_path, out):
    tries = []

    def mkdir(path, *arguments, **options):
        tries.append(path)
        assert len(tries) < 3
        refuse()

    third = shutil.copy(clean, tmp_path / "third.tif")
    patch(monkeypatch, "mkdir", mkdir)
    with pytest.raises(ScanMendError, match=r"Access is denied.*another folder"):
        scanmend.repair(damaged, out)
    with pytest.raises(ScanMendError, match=r"Access is denied.*another folder"):
        scanmend.fill_series([damaged, clean, third], tmp_path / "filled")


def test_outputs_are_made_with_their_folders_usual_permissions(damaged, results):
    """On Windows a file inherits them from the folder that it is made in, and keeps them when it is moved."""
    (results / "usual").mkdir()
    (results / "usual.txt").touch()
    modes = set()
    run(damaged, results, progress=lambda _: modes.update(each.stat().st_mode for each in results.glob(".*.partial")))
    assert modes == {(results / "usual").stat().st_mode}
    assert (results / "out.tif").stat().st_mode == (results / "usual.txt").stat().st_mode


def test_a_drive_with_no_inodes(monkeypatch, damaged, results):
    real = os.stat

    def numberless(*arguments, **options):
        fields = list(real(*arguments, **options))
        fields[stat.ST_INO] = 0
        return os.stat_result(fields)

    patch(monkeypatch, "stat", numberless)
    run(damaged, results)
    assert read(results / "out.tif").all()
    with pytest.raises(ScanMendError, match="never overwritten"):
        scanmend.repair(damaged, results / ".." / Path(damaged).name)


@pytest.mark.parametrize("form", ["{}/scene.tif", "{}\\scene.tif", "/vsizip/{}/scene.tif"])
def test_an_archive_that_is_read_is_never_overwritten(tmp_path, damaged, out, form):
    archive = tmp_path / "download.ZIP"
    with zipfile.ZipFile(archive, "w") as packed:
        packed.write(damaged, "scene.tif")
    with pytest.raises(ScanMendError, match="never overwritten"):
        scanmend.repair(form.format(archive), out, report=archive)
