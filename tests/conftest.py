import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "tools")]
# The checkout is the package, whatever its folder is called.
_spec = importlib.util.spec_from_file_location("scanmend", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)])
sys.modules["scanmend"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["scanmend"])

import imagery  # noqa: E402


@pytest.fixture
def truth():
    return imagery.crop()


@pytest.fixture
def clean(tmp_path, truth):
    return imagery.write(tmp_path / "clean.tif", truth, 0)


@pytest.fixture
def damaged(tmp_path, truth):
    """Aqua's dead detectors in one band, as nodata."""
    cube = truth.copy()
    cube[imagery.SWIR, imagery.aqua_rows(cube.shape[1])] = 0
    return imagery.write(tmp_path / "damaged.tif", cube, 0)


@pytest.fixture
def out(tmp_path):
    return str(tmp_path / "out.tif")


@pytest.fixture(scope="session")
def slow_input(tmp_path_factory):
    """Enough blocks of work to interrupt."""
    cube = np.pad(imagery.landsat(), ((0, 0), (0, 1500), (0, 1500)), "symmetric")
    cube[imagery.SWIR, imagery.aqua_rows(cube.shape[1])] = 0
    return imagery.write(tmp_path_factory.mktemp("slow") / "large.tif", cube, 0)


@pytest.fixture(scope="session")
def linked(tmp_path_factory):
    """An environment in which another process can import this checkout."""
    folder = tmp_path_factory.mktemp("link")
    (folder / "scanmend").symlink_to(ROOT)
    return {**os.environ, "PYTHONPATH": str(folder)}


@pytest.fixture(scope="session")
def provider(qgis_processing):
    from qgis.core import QgsApplication

    from scanmend.processing_provider import ScanMendProvider

    provider = ScanMendProvider()
    provider.register()
    yield provider
    QgsApplication.processingRegistry().removeProvider(provider)


@pytest.fixture
def wait(qgis_app):
    """Runs Qt's event loop until a condition holds."""
    from qgis.PyQt.QtTest import QTest

    def until(condition):
        for _ in range(6000):
            if condition():
                return
            QTest.qWait(20)
        pytest.fail("the condition never came true")

    return until
