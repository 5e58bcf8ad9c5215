"""One model of the lines that a sensor draws, with stripes and faults on top of it."""
