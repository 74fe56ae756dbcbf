"""A channel that changes in time, from a table of its loss."""
