"""Reads back what an HTML report shows."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
from osgeo import gdal


def _decoded(data):
    gdal.FileFromMemBuffer("/vsimem/picture.png", base64.b64decode(data))
    picture = np.moveaxis(gdal.Open("/vsimem/picture.png").ReadAsArray(), 0, 2)
    gdal.Unlink("/vsimem/picture.png")
    return picture


def figure(path, shape):
    """The texts of an SVG figure, and those of its pictures that are this shape enlarged, at their own size."""
    root = ElementTree.parse(path).getroot()
    images = [_decoded(data) for data in re.findall('base64,([^"]*)"', path.read_text(encoding="utf-8"))]
    panels = [each for each in images if each.shape[0] * shape[1] == each.shape[1] * shape[0]]
    times = len(panels[0]) // shape[0]
    return [each.text for each in root.findall("{*}text")], [each[::times, ::times] for each in panels]


def pictures(page):
    """The first with each caption, as (row, column, colour)."""
    found = {}
    for caption, data in re.findall('alt="([^"]*)" src="data:image/png;base64,([^"]*)"', page):
        found.setdefault(html.unescape(caption), _decoded(data))
    return found


def curves(page):
    """The heights of each curve above the foot of its plot."""
    return [
        [float(foot) - float(y) for y in re.findall(r",(\S+)", points)]
        for plot in re.findall("<svg.*?</svg>", page)
        for foot in re.findall(r"M0 0V(\d+)", plot)
        for points in re.findall('points="([^"]*)"', plot)
    ]
