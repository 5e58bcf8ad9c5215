"""A fixture for tests that load results."""

import pytest
from qgis.core import QgsLayerTreeModel, QgsProject
from qgis.gui import QgsLayerTreeView


@pytest.fixture(name="layer_tree")
def layer_tree_fixture(qgis_iface):
    """Newer QGIS versions put results in the layer tree, which pytest-qgis's interface lacks."""
    view, model = QgsLayerTreeView(), QgsLayerTreeModel(QgsProject.instance().layerTreeRoot())
    view.setModel(model)
    qgis_iface.layerTreeView = lambda: view
    yield
    del qgis_iface.layerTreeView
