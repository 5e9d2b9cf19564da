"""The solution at given inputs: the separated sum, a solve in the local bases, or a solve on the mesh."""
