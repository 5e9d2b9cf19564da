"""The coordinator's half of the local bases: growing them, and solving in them."""
