"""Moments, realisations, quantities and sensitivities of a result."""
