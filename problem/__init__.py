"""What the user describes: case file, expressions, mesh, partition."""
