"""From a scenario's YAML or mapping to its values."""
