"""What a result holds. Everything else in `solution/` is built on it."""
