"""How often inspect misses simulated damage, and how often it sees damage that is not there."""

import tempfile
from pathlib import Path

import imagery
import numpy as np
from tables import publish

import scanmend

CASES, SIDE = 12, 256
EXPECTED = {
    "aqua-band6": {"dead-detectors"},
    "dead-detectors": {"dead-detectors"},
    "noisy-detectors": {"noisy-detectors"},
    "dropped-lines": {"dropped-lines", "constant-lines"},
    "detector-stripes": {"stripes"},
    "column-stripes": {"stripes"},
    "slc-off": {"slc-off"},
    "pixels": {"specks"},
    "scratches": {"scratches"},
    "clouds": set(),
    "dropouts": {"dropouts"},
    "hot-pixels": {"hot-pixels"},
    "salt-and-pepper": {"hot-pixels"},
    "bad-blocks": {"bad-blocks", "bad-lines", "noisy-lines"},
    "tilted-lines": {"tilted-lines"},
    "noise-band": {"noise-band"},
    "offset-lines": {"offset-lines"},
    "banding": {"banding"},
    "varying-stripes": {"stripes"},
    "broken-stripes": {"stripes"},
    "crossed-stripes": {"stripes"},
}


def random_crop(folder, rng):
    scene = (imagery.landsat, imagery.sentinel)[rng.integers(2)]()
    top, left = (rng.integers(length - SIDE) for length in scene.shape[1:])
    bands = np.sort(rng.permutation(6)[: rng.choice([1, 3, 6])])
    return imagery.write(folder / "clean.tif", scene[bands, top : top + SIDE, left : left + SIDE])


def kinds_found(path):
    findings = [each for band in scanmend.inspect(path, threads=1)["bands"] for each in band["findings"]]
    return {each["kind"] for each in findings if each["tool"] or each["suspected"] or each["kind"] == "noise-band"}


def main(folder):
    rng, rows = np.random.default_rng(0), []
    for damage, expected in EXPECTED.items():
        misses = false_alarms = 0
        for seed in range(CASES):
            options = {
                "period": rng.choice([6, 10, 16, 20]),
                "direction": rng.choice(["rows", "columns"]),
                "undeclared": seed % 2 == 1,
                "partial": seed % 4 > 1,
            }
            found = kinds_found(
                scanmend.simulate(
                    random_crop(folder, rng), folder / "damaged.tif", damage=damage, seed=seed, **options
                )["output"]
            )
            misses += bool(expected) and not found & expected
            false_alarms += bool(found - expected)
        rows.append([damage, CASES, misses if expected else "", false_alarms])
    rows.append(["none", 5 * CASES, "", sum(bool(kinds_found(random_crop(folder, rng))) for _ in range(5 * CASES))])
    publish("detection", ["damage", "cases", "missed", "something else reported"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
