"""A subdomain's half of the separated method: the two updates and the error estimate."""
