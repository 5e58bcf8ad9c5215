"""Reads back what an HTML report shows."""

import base64
import html
import re

import numpy as np
from osgeo import gdal


def pictures(page):
    """The first with each caption, as (row, column, colour)."""
    found = {}
    for caption, data in re.findall('alt="([^"]*)" src="data:image/png;base64,([^"]*)"', page):
        gdal.FileFromMemBuffer("/vsimem/picture.png", base64.b64decode(data))
        found.setdefault(html.unescape(caption), np.moveaxis(gdal.Open("/vsimem/picture.png").ReadAsArray(), 0, 2))
        gdal.Unlink("/vsimem/picture.png")
    return found


def curves(page):
    """The heights of each curve above the foot of its plot."""
    return [
        [float(foot) - float(y) for y in re.findall(r",(\S+)", points)]
        for plot in re.findall("<svg.*?</svg>", page)
        for foot in re.findall(r"M0 0V(\d+)", plot)
        for points in re.findall('points="([^"]*)"', plot)
    ]
