"""Command line, process start-up, signals, SLURM, scaling studies and verification runs."""
