"""Plain, mirrored and multilevel Monte Carlo on the undivided mesh, for truncated and whole fields."""
