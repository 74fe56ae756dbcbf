"""From time tags to the table of a run. Files are read in blocks, and times stay whole numbers."""
