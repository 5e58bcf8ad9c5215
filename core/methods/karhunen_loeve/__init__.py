"""Protasov's Karhunen–Loève reconstruction: of patches in one raster, and of images in a series."""
