"""The table of counts of an entangled link: Alice's outcomes against Bob's."""
