"""Meshes: reference cells, boxes, element order, and a subdomain's piece."""
