"""What the curves of fields cost, beside filling the whole series."""

import json
import tempfile
from pathlib import Path

import imagery
import numpy as np
from speed import SCANMEND, enlarged, measure
from tables import publish

SIDE, DATES, FIELD = 2048, 12, 12


def write_fields(path, count):
    x, size, _, y, _, _ = imagery.TRANSFORM
    corners = np.random.default_rng(0).integers(0, SIDE - FIELD, (count, 1, 2))
    rings = (corners + FIELD * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])) * (size, -size) + (x, y)
    features = [
        {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for ring in rings.tolist()
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


def main(folder):
    red = imagery.series(DATES, 512, 512)
    series = np.where(imagery.clouds(red.shape)[:, None], 0, np.stack([red, 2 * red.max() - red[:, ::-1]], axis=1))
    (folder / "dates").mkdir()
    for month, image in enumerate(series.astype(np.uint16), 1):
        imagery.write(folder / f"dates/2020-{month:02}-01.tif", enlarged(image, SIDE), 0, options=["TILED=YES"])
    rows = [["`fill-series`", *measure(folder, [*SCANMEND, "fill-series", "dates", "filled"])]]
    for count in (50, 10_000):
        write_fields(folder / "fields.json", count)
        command = [*SCANMEND, "curves", "dates", "out.csv", "--fields", "fields.json", "--index", "2,1"]
        rows.append([f"`curves`, {count:,} fields", *measure(folder, command)])
    publish("curves", ["command", "seconds", "MiB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
