"""The toolbox in the real desktop, with the zip installed. One walk through it serves all these tests."""

import json
import re
import shutil
from pathlib import Path

import desktop
import imagery
import numpy as np
import pytest
from imagery import SWIR, read, write
from osgeo import gdal

pytestmark = pytest.mark.xdist_group("toolbox")  # one process takes the walk
TEMPORARY = "TEMPORARY_OUTPUT"
ROWS, COLUMNS = 80, 88
DEAD = imagery.aqua_rows(ROWS)
WHOLE = f"400000,{400000 + 30 * COLUMNS},{5000000 - 30 * ROWS},5000000 [EPSG:32633]"
PICTURE, GREY = ("multibandcolor", [1, 2, 3]), ("singlebandgray", [1])
ERRORS, MARKS = ("singlebandpseudocolor", [5]), ("paletted", [5])
LAYERS = {  # that each algorithm must add, with their renderers and the bands shown
    "restore": {
        "scene restored": PICTURE,
        "scene standard error, band 5": ERRORS,
        "scene changed pixels, band 5": MARKS,
    },
    "inspect": {"scene damage mask, band 5": MARKS},
    "destripe": {"striped destriped": PICTURE, "striped removed stripes, band 5": ERRORS},
    "repair": {"mended (scene repaired)": PICTURE},
    "fillseries": {"cloudy filled": PICTURE},
    "simulate": {"clean damaged": PICTURE, "clean damage mask, band 5": MARKS},
    "compare": {},
    "evaluate": {},
    "coregister": {"clean aligned": PICTURE},
    "dehaze": {"clean dehazed": PICTURE},
    "normalizesun": {"clean sun-normalised": PICTURE},
    "rectify": {"clean rectified": PICTURE},
    **{f"repair{name}": {"scene repaired": PICTURE} for name in ("regression", "haindl", "spectral", "kl", "classic")},
    "filllandsat7gaps": {"gaps gaps filled": PICTURE},
    "removeclouds": {"overcast clouds removed": PICTURE},
    "fillelevationvoids": {"terrain voids filled": GREY},
    "Destripe, then regression": {"scene restored": PICTURE},
    "Simulate, repair, compare": {"clean restored": PICTURE},
}
TABLE_ROWS = {"curves": 6, "catalog": 6}  # these add a table, with a row for each date


def make_products(folder, truth):
    """Three dates of Landsat 7, each with gaps elsewhere: a folder, a tar and a zip."""
    for index, packing in enumerate(("", "tar", "zip")):
        name = f"LE07_L1TP_190028_2010070{index + 1}_20200910_02_T1"
        product = folder / name
        product.mkdir(parents=True)
        gaps = np.roll(imagery.wedges(ROWS, COLUMNS), 11 * index, axis=0)
        gaps[:, [0, -1]] = gaps[[0, -1]] = False
        lines = ['SPACECRAFT_ID = "LANDSAT_7"', 'SENSOR_ID = "ETM"', f"DATE_ACQUIRED = 2010-07-0{index + 1}"]
        for band in (1, 2, 3):
            write(product / f"{name}_B{band}.TIF", np.where(gaps, 0, truth[band - 1] + 300 * index)[None])
            lines.append(f'FILE_NAME_BAND_{band} = "{name}_B{band}.TIF"')
        (product / f"{name}_MTL.txt").write_text("\n".join(lines))
        if packing:
            shutil.make_archive(product, packing, product)
            shutil.rmtree(product)
    return [str(folder), str(min(folder.iterdir()))]


def make_plan(folder):
    truth = imagery.crop(ROWS, COLUMNS)
    dead, striped, hole = truth.copy(), truth.copy(), np.zeros((ROWS, COLUMNS), bool)
    dead[SWIR, DEAD] = 0
    striped[SWIR, ::4] += 2000
    hole[30:50, 30:50] = True
    dates = imagery.series(6, ROWS, COLUMNS)
    dates[0, hole] = np.nan
    cubes = {
        "clean": truth,
        "scene": dead,
        "striped": striped,
        "cloudy": dates,
        "gaps": np.where(imagery.wedges(ROWS, COLUMNS), 0, truth),
        "overcast": np.where(hole, 30000, truth).astype(truth.dtype),
        "terrain": np.where(hole, 0, truth[:1]),
    }
    clean, scene, striped, cloudy, gaps, overcast, terrain = (
        write(folder / f"{name}.tif", cube, 0) for name, cube in cubes.items()
    )
    mask, points = write(folder / "mask.tif", hole[None].astype(np.uint8)), folder / "points.csv"
    points.write_text("column,row,x,y\n0,0,0,800\n88,0,880,800\n0,80,0,0\n88,80,880,0\n")
    fields = folder / "fields.json"
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    well = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [401200, 4998800]}}
    fields.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": [well]}))
    cases = {name: ([scene], {}) for name in LAYERS}
    cases |= {name: ([clean], {}) for name in ("coregister", "dehaze", "Simulate, repair, compare")}
    cases |= {
        "restore": (
            [scene],
            {"SKIP": "hot-pixels,stripes", "EXTENT": WHOLE, "UNCERTAINTY": TEMPORARY, "CHANGED": TEMPORARY},
        ),
        "inspect": ([scene], {"MASK": TEMPORARY}),
        "destripe": ([striped], {"STRIPES": TEMPORARY}),
        "repair": ([scene], {"OUTPUT": str(folder / "mended.tif")}),
        "fillseries": ([cloudy], {"INPUT": [cloudy]}),
        "simulate": ([clean], {"BANDS": "5", "MASK": TEMPORARY}),
        "curves": ([cloudy], {"INPUT": [cloudy], "FIELDS": str(fields)}),
        "catalog": ([cloudy], {"INPUT": [cloudy]}),
        "compare": ([clean, scene], {"TRUTH": clean, "RESTORED": scene}),
        "evaluate": ([scene], {"METHODS": "linear,copy"}),
        "normalizesun": ([clean], {"ELEVATION": 30}),
        "rectify": ([clean], {"POINTS": str(points), "CRS": "EPSG:32634"}),
        "filllandsat7gaps": ([gaps], {}),
        "removeclouds": ([overcast, clean, mask], {"REFERENCE": [clean], "MASK": mask}),
        "fillelevationvoids": ([terrain], {}),
    }
    (folder / "filled").mkdir()
    products = [*make_products(folder / "downloads", truth), str(folder / "filled")]
    return {"cases": cases, "history": [scene, str(folder / "again.tif")], "products": products}


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder = desktop.install(tmp_path_factory.mktemp("toolbox"))
    script = f"""
sys.path.append({str(Path(__file__).parent)!r})
def steps():
    from toolbox_walk import walk
    yield from walk({make_plan(folder)!r}, {str(folder / "walk.json")!r})
"""
    desktop.in_desktop(folder, script, seconds=400)
    return json.loads((folder / "walk.json").read_text(encoding="utf-8"))


def test_every_algorithm_is_walked(provider):
    assert {each.name() for each in provider.algorithms()} == {*LAYERS, *TABLE_ROWS}


@pytest.mark.parametrize("name", TABLE_ROWS)
def test_run_adds_the_table(walk, name):
    outcome = walk["algorithms"][name]
    assert list(outcome["layers"].values()) == [{"rows": TABLE_ROWS[name]}], outcome["log"]


@pytest.mark.parametrize("name", LAYERS)
def test_run_adds_named_and_styled_layers(walk, name):
    outcome = walk["algorithms"][name]
    assert outcome["results"], outcome["log"]
    assert {key: (layer["type"], layer["bands"]) for key, layer in outcome["layers"].items()} == LAYERS[name]
    for layer in outcome["layers"].values():
        assert layer["valid"]
        assert layer["source"] in outcome["results"].values()
        assert layer["covered"] > 0.5
        assert layer["colours"] > (100 if layer["stretch"] else 1)


def test_the_result_is_selected_for_the_next_step(walk):
    assert walk["algorithms"]["restore"]["active"] == "scene restored"


def test_errors_and_marks_cover_the_estimates_alone(walk):
    layers = walk["algorithms"]["restore"]["layers"]
    for name in ("scene standard error, band 5", "scene changed pixels, band 5"):
        assert layers[name]["covered"] == pytest.approx(DEAD.mean(), abs=0.01)
    assert layers["scene standard error, band 5"]["colours"] > 20


@pytest.mark.parametrize("name", ["dehaze", "normalizesun"])
def test_a_change_of_brightness_gets_a_stretch_of_its_own(walk, name):
    (layer,) = walk["algorithms"][name]["layers"].values()
    low, high = np.percentile(read(layer["source"])[0], [2, 98])
    assert layer["stretch"] == pytest.approx([low, high], abs=0.05 * (high - low))


def test_the_log_is_short_and_scripts_still_get_the_json(walk):
    for outcome in walk["algorithms"].values():
        assert len(outcome["log"].partition("Execution completed")[2]) < 2000
        assert '"operation"' not in outcome["log"]
    outcome = walk["algorithms"]["restore"]
    assert json.loads(outcome["results"]["JSON"])["summary"][0] in outcome["log"]


def test_the_forms_pickers_pass_on_what_they_were_given(walk):
    output = walk["algorithms"]["restore"]["results"]["OUTPUT"]
    options = json.loads(gdal.Info(output, format="json")["metadata"][""]["SCANMEND_HISTORY"])[-1]["options"]
    assert sorted(options["skip"]) == ["hot-pixels", "stripes"]
    assert options["extent"].endswith("[EPSG:32633]")
    assert read(output).shape == (6, ROWS, COLUMNS)
    (rectified,) = walk["algorithms"]["rectify"]["layers"].values()
    assert gdal.Open(rectified["source"]).GetSpatialRef().GetAuthorityCode(None) == "32634"


def test_reports_reach_the_results_viewer(walk):
    for name in ("restore", "destripe", "repair", "fillseries", "removeclouds", "compare", "evaluate"):
        page = walk["algorithms"][name]["results"]["HTML"]
        assert page in walk["viewer"]
        assert "<img" in Path(page).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["filllandsat7gaps", "removeclouds", "fillelevationvoids"])
def test_each_job_is_done_with_its_defaults(walk, name):
    results = walk["algorithms"][name]["results"]
    restored = read(results["OUTPUT"])
    truth = imagery.crop(ROWS, COLUMNS)[: len(restored)]
    assert results["LEFT"] == 0
    assert imagery.rmse(restored, truth, restored > 0) < 0.5 * truth.std(axis=(1, 2)).mean()
    assert (restored > 0).mean() > 0.98


def test_a_command_from_the_history_runs_as_it_did(walk):
    reports = [json.loads(each["results"]["JSON"]) for each in walk["history"]]
    assert [(each["method"], each["repaired"]) for each in reports[:2]] == [("linear", 0), ("linear", DEAD.sum() * 88)]
    names = {"scene", "again (scene repaired)", "scene repaired", "scene repaired 2"}
    assert set(walk["history"][-1]["project"]) == names


def test_products_are_chosen_by_their_folders(walk):
    products = walk["products"]
    assert len(products["bands"]) == 3
    assert list(products["one"]["layers"]) == ["LE07_L1TP_190028_20100701_20200910_02_T1 gaps filled"]
    assert products["one"]["results"]["REPAIRED"] > 3000
    dates = products["series"]["layers"]
    assert sorted(name.split("_")[3] for name in dates) == ["20100701", "20100702", "20100703"]
    assert {Path(layer["source"]).parent.name for layer in dates.values()} == {"filled"}
    assert len({tuple(layer["stretch"]) for layer in dates.values()}) == 1
    assert all(layer["covered"] > 0.97 and layer["colours"] > 100 for layer in dates.values())


def test_help_opens_the_manual_in_the_zip(walk):
    assert [Path(each).parts[-3:] for each in walk["help"]] == [("scanmend", "manual", "toolbox.html")] * 2
    folder = Path(walk["help"][0]).parent
    pages = {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.html")}
    assert "<td>Fill Landsat 7 gaps (SLC-off)</td>" in pages["toolbox.html"]
    for name, page in pages.items():
        for target, anchor in re.findall('(?:href|src)="(?!https?:)([^"#]*)#?([^"]*)"', page):
            assert (folder / (target or name)).is_file(), (name, target)
            assert not anchor or f'id="{anchor}"' in pages[target or name], (name, anchor)
        prose = re.sub("<code>.*?</code>", "", page, flags=re.DOTALL)
        assert not re.search(r"`|\*\*|\]\(|<p>[|#]", prose), name


def test_the_examples_open_in_the_modeler_with_no_problem(walk):
    assert walk["modeler"] == {"Destripe, then regression": [True, 2, []], "Simulate, repair, compare": [True, 3, []]}


def test_open_forms_outlive_an_upgrade(walk):
    assert walk["upgrade"] == ["scene", "scene dehazed", "scene repaired"]


def test_editing_a_saved_step_keeps_its_bands(walk):
    assert walk["edited"] == "1,3-5"
