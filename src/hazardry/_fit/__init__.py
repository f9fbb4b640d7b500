"""A fit: its specification, its result, its warnings and its saved state."""
