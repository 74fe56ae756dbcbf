"""The source, the receiver, its covers and witnesses, and the records. Exact, and trusted."""
