"""Files as a series: their dates, their common grid, their outputs and their report."""
