"""The result and checkpoint file."""
