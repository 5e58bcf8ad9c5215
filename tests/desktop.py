"""Runs the installed zip in qgis_process or in the real QGIS desktop, with a profile of its own."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Runs inside QGIS. The script's `steps` generator yields a condition whenever it has to wait for one.
_DRIVER = """
import faulthandler, os, sys, traceback
from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QAction, QDialog
from qgis.utils import iface

def fail(*error):
    os.write(2, "".join(traceback.format_exception(*error)).encode())
    os._exit(1)

sys.excepthook = fail  # QGIS would open a window and wait
faulthandler.dump_traceback_later({seconds}, exit=True, file=2)

def open_dialog():
    menu = next(each.menu() for each in iface.rasterMenu().actions() if each.text() == "ScanMend")
    next(each for each in menu.actions() if each.objectName() == "scanmendPreview").trigger()
    return next(each for each in iface.mainWindow().findChildren(QDialog) if "ScanMend" in each.windowTitle())

{script}

def advance(state={{"steps": steps(), "ready": lambda: True}}):
    try:
        if state["ready"]():
            state["ready"] = next(state["steps"]) or (lambda: True)
        QTimer.singleShot(20, advance)
    except StopIteration:
        os._exit(0)

QTimer.singleShot(500, advance)
"""


def install(folder):
    """Builds the zip, and unpacks it as Install from ZIP does."""
    archive, profile = folder / "scanmend.zip", folder / "profiles/default"
    subprocess.run([sys.executable, ROOT / "tools/package.py", archive], check=True, capture_output=True)
    zipfile.ZipFile(archive).extractall(profile / "python/plugins")
    (profile / "QGIS").mkdir(exist_ok=True)
    (profile / "QGIS/QGIS3.ini").write_text(
        "[PythonPlugins]\nscanmend=true\n[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"
    )
    return folder


def _environment(folder, **more):
    kept = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")}
    return kept | {"PATH": "/usr/bin:/bin", "HOME": str(folder), "QGIS_CUSTOM_CONFIG_PATH": str(folder), **more}


def qgis_process(folder, algorithm, **parameters):
    # Debian 12's wrapper script passes a flag that the program rejects.
    program = shutil.which("qgis_process.bin") or "qgis_process"
    command = [program, "--json", "run", algorithm, "--", *(f"{key}={value}" for key, value in parameters.items())]
    done = subprocess.run(
        command, env=_environment(folder, QT_QPA_PLATFORM="offscreen"), capture_output=True, text=True, timeout=300
    )
    if done.returncode:
        raise RuntimeError(done.stderr + done.stdout)
    return json.loads(done.stdout[done.stdout.index("{") :])["results"]


def in_desktop(folder, script, screen="1366x768", seconds=120, **environment):
    """`script` defines the generator `steps`."""
    (folder / "script.py").write_text(_DRIVER.format(script=script, seconds=seconds), encoding="utf-8")
    offline = (
        ["unshare", "--net"]
        if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0
        else []
    )
    command = [
        *offline,
        "xvfb-run",
        "-a",
        "-s",
        f"-screen 0 {screen}x24",
        "timeout",
        str(seconds + 60),
        "qgis",
        "--noversioncheck",
        "--nologo",
    ]
    command += ["--profiles-path", folder, "--code", folder / "script.py"]
    done = subprocess.run(
        command, env=_environment(folder, QT_QPA_PLATFORM="xcb", **environment), capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr + done.stdout)
