"""Local solver back ends."""
