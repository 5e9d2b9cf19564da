"""The paper's method: the rank loop, its sweeps and its error estimate."""
