"""The result: its file format, statistics, export and plots."""
