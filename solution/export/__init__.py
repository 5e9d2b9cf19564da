"""A result's fields as files for other programs."""
