"""May this run be scored? Every guard that a key length depends on is here."""
