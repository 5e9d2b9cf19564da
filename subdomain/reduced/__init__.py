"""The local basis: solves in it at sampled inputs, and its enrichment."""
