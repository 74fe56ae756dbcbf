"""What may be wrong, what does each flaw cost, and what would the textbook give? No proof rests on this."""
