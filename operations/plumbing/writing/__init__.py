"""From blocks and estimates to output rasters."""
