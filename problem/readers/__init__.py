"""Mesh and matrix files."""
