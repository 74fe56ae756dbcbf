"""From a grid to the counts of a run."""
