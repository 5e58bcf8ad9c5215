"""The command, the wheel, the zip and the project's own checks."""

import configparser
import inspect
import json
import re
import subprocess
import sys
import zipfile

import check_imports
import package
import pytest
from conftest import ROOT
from imagery import read

import scanmend
from scanmend.operations import OPERATIONS


def run(environment, *arguments, prelude=""):
    code = f"{prelude}\nfrom scanmend.cli import main\nraise SystemExit(main())"
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], env=environment, capture_output=True, text=True
    )


def test_json_is_all_that_is_printed_and_neither_qgis_nor_dask_is_needed(damaged, out, linked, tmp_path):
    prelude = "import sys; sys.modules.update(qgis=None, PyQt5=None, distributed=None)"
    done = run(
        linked, "repair", damaged, out, "--method", "linear", "--json", "--report", tmp_path / "r.json", prelude=prelude
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert (
        json.loads(done.stdout)
        == json.loads((tmp_path / "r.json").read_text())
        == scanmend.repair(damaged, out, method="linear")
    )


@pytest.mark.parametrize(
    ("arguments", "status"), [(["none.tif", "out.tif"], 1), (["a.tif"], 2), (["a.tif", "b.tif", "--tile", "x"], 1)]
)
def test_an_error_is_one_sentence(linked, arguments, status):
    done = run(linked, "repair", *arguments)
    assert (done.returncode, done.stdout) == (status, "")
    assert re.fullmatch(r"scanmend: [^\n]+; [^\n]+\.\n", done.stderr)


@pytest.mark.parametrize(("module", "name"), [("osgeo", "GDAL"), ("scipy", "scipy")])
def test_a_missing_library_is_a_plain_message(linked, module, name):
    done = run(linked, "--help", prelude=f"import sys; sys.modules[{module!r}] = None")
    assert done.returncode == 1
    assert re.fullmatch(rf"ScanMend needs {name}[^\n]+\n", done.stderr)


def test_every_operation_has_help_in_python_and_on_the_command_line():
    from scanmend.cli.command import make_parser

    assert set(scanmend.__all__) == {*OPERATIONS, "batch", "ScanMendError", "Cancelled"}
    commands = make_parser()._subparsers._group_actions[0].choices
    for name, operation in OPERATIONS.items():
        text, function = commands[operation.command].format_help(), getattr(scanmend, name)
        for option in operation.options.values():
            assert option.positional or f"--{option.flag}" in text
            assert option.name in inspect.signature(function).parameters
            assert option.help in function.__doc__


def test_released_names_and_the_order_of_choices_are_kept(qgis_app):
    """Add to the file as the interface grows; never remove from it or reorder it."""
    from scanmend.processing_provider.entries import ENTRIES

    for algorithm, released in json.loads((ROOT / "tests/interface.json").read_text()).items():
        operation = ENTRIES[algorithm].operation
        assert set(released["results"].split()) <= set(operation.results)
        for name, choices in (each.partition("=")[::2] for each in released["options"].split()):
            assert f"{','.join(operation.options[name].choices)},".startswith(f"{choices},")


def test_the_wheel_gives_a_command_outside_the_checkout(tmp_path, damaged, out):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-index",
            "--target",
            tmp_path / "site",
            *tmp_path.glob("*.whl"),
        ],
        check=True,
        capture_output=True,
    )
    command = [tmp_path / "site/bin/scanmend", "repair", damaged, out, "--method", "regression"]
    subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path / "site")}, check=True, capture_output=True)
    assert read(out).all()


def test_the_zip_meets_the_plugin_repositorys_rules(tmp_path):
    archive = zipfile.ZipFile(package.write_zip(tmp_path / "scanmend.zip"))
    names = archive.namelist()
    assert {name.partition("/")[0] for name in names} == {"scanmend"}
    endings = {"py", "txt", "md", "svg", "model3", "html", "png", "jpg", "scanmend/LICENSE"}
    assert {name.rpartition(".")[2] for name in names} <= endings
    assert (tmp_path / "scanmend.zip").stat().st_size < 25e6
    metadata = configparser.ConfigParser()
    metadata.read_string(archive.read("scanmend/metadata.txt").decode())
    assert {"name", "version", "qgisminimumversion", "description", "about", "author"} <= set(metadata["general"])
    assert f"scanmend/{metadata['general']['icon']}" in names
    for name in (name for name in names if name.endswith(".py")):
        assert not re.search(
            r"^\s*assert |(?<![.\w])(eval|exec)\(|pickle|subprocess|multiprocessing", archive.read(name).decode(), re.M
        ), name


def test_qt_is_spelt_as_qt6_needs(qgis_app):
    """Qt 6 has no enum values directly on a class, and no exec_."""
    import qgis.core
    import qgis.gui
    from qgis.PyQt import QtCore, QtGui, QtWidgets

    classes = {**vars(qgis.core), **vars(qgis.gui), **vars(QtCore), **vars(QtGui), **vars(QtWidgets)}
    for path in (path for folder in ("plugin", "processing_provider", "ui") for path in (ROOT / folder).glob("*.py")):
        source = path.read_text(encoding="utf-8")
        assert not re.search(r"exec_\b|PyQt5|QRegExp|QVariant", source), path
        for owner, name in re.findall(r"\b(Q\w+)\.(\w+)", source):
            assert not isinstance(getattr(classes[owner], name, None), int), (
                f"{path.name}: {owner}.{name} needs its enum's name"
            )


def test_the_import_check_catches_a_wrong_direction(tmp_path):
    (tmp_path / "core/methods").mkdir(parents=True)
    (tmp_path / "core/methods/wrong.py").write_text(
        "import json\nfrom ..gaps import x\nfrom osgeo import gdal\nfrom ... import rasters\n"
    )
    assert check_imports.violations(tmp_path) == [
        "core/methods/wrong.py:3: core must not import osgeo",
        "core/methods/wrong.py:4: core must not import rasters",
    ]
