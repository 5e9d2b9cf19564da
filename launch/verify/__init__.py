"""Checking a result against direct solves of the undivided problem."""
