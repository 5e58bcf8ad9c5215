"""What GDAL's drivers leave out of a file, added to the text files beside it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from .profile import Band, Profile

# These say how the file is laid out or where it lies, and GDAL writes them anew.
_ENVI_STRUCTURE = {
    *("samples", "lines", "bands", "header offset", "file type", "data type", "interleave", "byte order"),
    *("map info", "projection info", "coordinate system string", "geo points", "rpc info", "x start", "y start"),
    *("data ignore value", "file compression", "major frame offsets", "minor frame offsets"),
    *("data gain values", "data offset values", "classes", "class lookup", "class names"),
}
_ENVI_ENTRY = re.compile(r"^([^=\n]+?)\s*=\s*(\{.*?\}|[^\n]*)", re.MULTILINE | re.DOTALL)


def add_to_bands(path: Path, elements: Sequence[Mapping[str, str]]) -> None:
    """Adds elements such as NoDataValue, band by band, to the .aux.xml file of `path`."""
    if not any(elements):
        return
    sidecar = path.with_name(path.name + ".aux.xml")
    text = sidecar.read_text(encoding="utf-8") if sidecar.exists() else "<PAMDataset></PAMDataset>"
    for number, named in enumerate(elements, 1):
        opening = f'<PAMRasterBand band="{number}">'
        if opening not in text:
            text = text.replace("</PAMDataset>", f"{opening}</PAMRasterBand></PAMDataset>")
        text = text.replace(
            opening, opening + "".join(f"<{tag}>{escape(value)}</{tag}>" for tag, value in named.items())
        )
    sidecar.write_text(text, encoding="utf-8")


def nodata_elements(bands: Sequence[Band]) -> list[dict[str, str]]:
    return [{} if band.nodata is None else {"NoDataValue": repr(float(band.nodata))} for band in bands]


def complete_envi_header(path: Path, profile: Profile) -> None:
    """Restores the input's own entries, such as the wavelengths. GDAL would describe it by its temporary path."""
    header, own = path.with_suffix(".hdr"), profile.metadata.get("ENVI", {})
    entries = dict(_ENVI_ENTRY.findall(header.read_text(encoding="utf-8", errors="replace")))
    entries["description"] = f"{{{re.sub(r'[{}]', '', path.name)}}}"
    wavelengths = [band.metadata.get("wavelength") for band in profile.bands]
    if all(wavelengths) and not profile.alpha:
        entries["wavelength"] = f"{{{', '.join(map(str, wavelengths))}}}"
        entries["wavelength units"] = profile.bands[0].metadata.get("wavelength_units", "Unknown")
    if "wavelength" in own:  # GDAL made the band names from it, and would add it to them again
        entries.pop("band names", None)
    for key, text in own.items():
        entry = key.replace("_", " ").lower()
        if entry not in _ENVI_STRUCTURE and ".partial" not in text:
            entries[entry] = text
    header.write_text("ENVI\n" + "".join(f"{key} = {text}\n" for key, text in entries.items()), encoding="utf-8")
    sidecar = path.with_name(path.name + ".aux.xml")
    if sidecar.exists():  # its copy of the incomplete header would hide the header
        text = re.sub(r'(?s)<Metadata domain="ENVI">.*?</Metadata>', "", sidecar.read_text(encoding="utf-8"))
        sidecar.write_text(text, encoding="utf-8")
