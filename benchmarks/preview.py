"""How soon the dialog shows an 8000×7000 scene, in the real QGIS desktop."""

import json
import tempfile
from pathlib import Path

import desktop
import imagery
import numpy as np
from tables import publish

SCRIPT = """
import json, time

def steps():
    iface.addRasterLayer(os.environ["SCENE"], "scene")
    yield
    yield lambda: not iface.mapCanvas().isDrawing()
    start, times, ticks = time.perf_counter(), {}, []
    dialog = open_dialog()
    for stage, reached in (
        ("first picture", lambda: dialog.viewer.picture.sides),
        ("diagnosis and restored picture", lambda: len(dialog.viewer.picture.sides) > 1),
    ):
        yield lambda: ticks.append(time.perf_counter()) or reached()
        times[stage] = time.perf_counter() - start
    times["longest pause of the interface"] = max(later - earlier for earlier, later in zip(ticks, ticks[1:]))
    with open(os.environ["TIMES"], "w") as file:
        json.dump(times, file)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = desktop.install(Path(name))
        cube = np.pad(imagery.landsat(), ((0, 0), (0, 7000 - 603), (0, 8000 - 627)), "symmetric")
        cube[:, imagery.wedges(7000, 8000)] = 0
        scene = imagery.write(folder / "scene.tif", cube, 0, options=["TILED=YES"])
        desktop.in_desktop(folder, SCRIPT, SCENE=scene, TIMES=str(folder / "times.json"))
        times = json.loads((folder / "times.json").read_text())
    publish(
        "preview", ["from opening the dialog to", "seconds"], [[stage, f"{each:.1f}"] for stage, each in times.items()]
    )
