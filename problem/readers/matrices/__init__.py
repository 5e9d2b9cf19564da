"""Matrices and vectors from another finite element code."""
