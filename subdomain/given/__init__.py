"""Subdomains that come as the user's own matrices."""
