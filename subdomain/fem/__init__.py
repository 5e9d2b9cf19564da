"""Finite elements: from a piece of the mesh to stiffness, loads and probes."""
