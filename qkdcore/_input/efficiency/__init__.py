"""From a grid to the efficiency of each detector in each mode."""
