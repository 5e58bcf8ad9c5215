"""Nothing that we add to QGIS crashes it, with or without the insides of its Processing plugin."""

import desktop
from imagery import crop, read, write

SCRIPT = """
def steps():
    sys.path.insert(0, os.environ["TESTS"])
    import every_button
    yield from every_button.walk(open_dialog, os.environ["SOURCE"], os.environ["FOLDER"])
"""


def test_every_menu_entry_and_button(tmp_path):
    cube = crop(60, 60)
    cube[4, 30] = 0
    places = {"TESTS": desktop.ROOT / "tests", "SOURCE": write(tmp_path / "scene.tif", cube, 0), "FOLDER": tmp_path}
    desktop.in_desktop(
        desktop.install(tmp_path / "qgis"), SCRIPT, seconds=150, **{k: str(v) for k, v in places.items()}
    )
    assert read(tmp_path / "plain form.tif").all()
    assert read(tmp_path / "dialog.tif").all()
