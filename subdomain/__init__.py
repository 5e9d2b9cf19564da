"""What one process owns: elements, random fields, chaos basis, stiffness blocks and local solves."""
