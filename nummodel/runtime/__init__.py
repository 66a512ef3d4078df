"""The round loop: it alone moves, counts, delays and records messages."""
