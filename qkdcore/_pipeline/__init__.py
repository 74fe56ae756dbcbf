"""What each command does: it leads a scenario through the other folders, and holds no mathematics."""
