"""Whole fields: drawn from coarse to fine, each block of sites given its nearest earlier ones."""
