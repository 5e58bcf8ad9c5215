"""Models fitted to the raster at hand, and trials of them. Repair, detection and series all use these."""
