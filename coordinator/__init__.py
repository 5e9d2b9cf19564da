"""PCPG, sweeps, rank and degree growth, stopping."""
