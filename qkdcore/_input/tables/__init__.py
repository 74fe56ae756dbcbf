"""From the bytes of a table to a grid of cells."""
