"""Where Run writes, and what."""

from __future__ import annotations

from pathlib import Path

from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QCheckBox, QLabel, QWidget

from .forms import row

TEMPORARY = "TEMPORARY_OUTPUT"


class OutputPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._to_folder = False
        self.home = Path.home()  # where a bare name is saved; QGIS's working folder is no place that the user knows
        self.path, self.map_extent = QgsFileWidget(), QCheckBox(self.tr("Only the map's extent"))
        self.extras = {
            "uncertainty": QCheckBox(self.tr("Standard errors")),
            "changed": QCheckBox(self.tr("Changed pixels")),
            "html": QCheckBox(self.tr("Report")),
        }
        self.map_extent.setToolTip(self.tr("Mend and write only the part that QGIS's map shows."))
        self.extras["uncertainty"].setToolTip(self.tr("A layer that tells how far off each estimate may be."))
        self.extras["changed"].setToolTip(self.tr("A layer that marks every pixel that is no longer as measured."))
        self.extras["html"].setToolTip(self.tr("A page on what was found and done, in the Results Viewer."))
        self.path.setFilter(self.tr("GeoTIFF (*.tif)"))
        self.path.setConfirmOverwrite(False)  # Run asks, however the name was given
        self.path.lineEdit().setPlaceholderText(self.tr("[Temporary]"))
        self._label = QLabel()
        layout = row(self._label, self.path, self.map_extent, QLabel(self.tr("  Also write:")), *self.extras.values())
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.adapt(to_folder=False, with_uncertainty=True)

    def reset(self) -> None:
        self.path.setFilePath("")
        self.map_extent.setChecked(False)

    def adapt(self, to_folder: bool, with_uncertainty: bool) -> None:
        self._to_folder = to_folder
        self._label.setText(self.tr("Save in folder") if to_folder else self.tr("Save as"))
        modes = QgsFileWidget.StorageMode
        self.path.setStorageMode(modes.GetDirectory if to_folder else modes.SaveFile)
        self.extras["uncertainty"].setEnabled(with_uncertainty)

    def outputs(self) -> dict[str, str]:
        """The path of each output, or TEMPORARY. The extra ones lie beside the result, and are named after it."""
        extras = [name for name, box in self.extras.items() if box.isChecked() and box.isEnabledTo(self)]
        typed = self.path.filePath().strip()
        if not typed:
            return dict.fromkeys(["output", *extras], TEMPORARY)
        path = self.home / Path(typed).expanduser()
        if self._to_folder:
            folder = path.with_suffix("") if path.suffix == ".tif" else path
            stem, extension, paths = folder.name, "", {"output": folder}
        else:
            stem, extension, paths = path.stem, ".tif", {"output": path if path.suffix else path.with_suffix(".tif")}
        for name in extras:
            paths[name] = path.parent / (f"{stem}_report.html" if name == "html" else f"{stem}_{name}{extension}")
        return {name: str(each) for name, each in paths.items()}
