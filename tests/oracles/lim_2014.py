"""The old name of a helper."""

from tests.support.textbook_links import best_length as best_length
