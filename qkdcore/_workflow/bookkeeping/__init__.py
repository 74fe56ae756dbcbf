"""What is done already, what is stale, what is left over, and whether a run is alive."""
