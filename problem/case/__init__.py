"""The case file: its tables, expressions, settings and limits."""
