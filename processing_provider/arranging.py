"""Orders a run's layers in the Layers panel. QGIS stacks them by their paths, and temporary ones are random."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qgis import utils
from qgis.core import QgsLayerTreeGroup, QgsLayerTreeLayer, QgsProject


def arrange(project: QgsProject, layers: Mapping[str, Sequence[str]], titles: Mapping[str, str]) -> None:
    """`layers` holds the layer ids of each output, by option. An output that has a title becomes a group.

    The result is what shows. Its companions are switched off, and lie above it, where it cannot hide them.
    """
    root = project.layerTreeRoot()
    nodes = {option: [root.findLayer(each) for each in ids] for option, ids in layers.items()}
    placed = [node for each in nodes.values() for node in each]
    if len(placed) < 2 or any(node is None for node in placed):
        return
    parent = placed[0].parent()
    top = next(index for index, node in enumerate(parent.children()) if node in placed)
    for option in sorted(nodes, key=lambda each: each != "output"):
        shown = option == "output" or "output" not in nodes
        if option in titles:
            group = parent.insertGroup(top, titles[option])
            group.setItemVisibilityChecked(shown)
            group.setExpanded(shown)
            for node in nodes[option]:
                _move(node, group, -1).setExpanded(False)
        else:
            for node in reversed(nodes[option]):
                _move(node, parent, top).setItemVisibilityChecked(shown)
    if utils.iface and "output" in layers:  # a layer that is moved loses the selection
        utils.iface.setActiveLayer(project.mapLayer(layers["output"][0]))


def _move(node: QgsLayerTreeLayer, group: QgsLayerTreeGroup, index: int) -> QgsLayerTreeLayer:
    """The copy comes first: a layer that is nowhere in the tree is removed from the project."""
    copy = node.clone()
    group.insertChildNode(index, copy)
    node.parent().removeChildNode(node)
    return copy
