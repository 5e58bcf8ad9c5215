"""Draws resources/glyphs.png, the letters of PNG figures, from DejaVu Sans."""

import json
import sys

from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

SIZE, HEIGHT, BASELINE = 36, 46, 35  # pixels
RANGES = (0x20, 0x7E), (0xA1, 0x17F), (0x218, 0x21B), (0x391, 0x3C9), (0x400, 0x45F), (0x2013, 0x2026), (0x2212, 0x2212)

font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), SIZE)
letters = [chr(code) for first, last in RANGES for code in range(first, last + 1) if chr(code).isprintable()]
widths = [round(font.getlength(letter)) for letter in letters]
strip, left = Image.new("L", (sum(widths), HEIGHT)), 0
for letter, width in zip(letters, widths):
    cell = Image.new("L", (width, HEIGHT))
    ImageDraw.Draw(cell).text((0, BASELINE), letter, 255, font, "ls")
    strip.paste(cell, (left, 0))
    left += width
notes = PngImagePlugin.PngInfo()
notes.add_text("Copyright", "From DejaVu Sans. Bitstream Vera Fonts Copyright (c) 2003 by Bitstream, Inc.")
notes.add_text("FONT", json.dumps({"size": SIZE, "baseline": BASELINE, "widths": dict(zip(letters, widths))}))
strip.save(sys.argv[1], pnginfo=notes, optimize=True)
