"""The whole body solved in one piece at many inputs, on its mesh and on coarser grids."""
