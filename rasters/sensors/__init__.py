"""What providers deliver, read into rows of the catalog. No file name is parsed anywhere else."""
