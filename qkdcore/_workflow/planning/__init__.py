"""The jobs of a study, and the params and resources of each."""
