"""Boxes that the owners of their parts mesh, so that no process holds the whole body."""
