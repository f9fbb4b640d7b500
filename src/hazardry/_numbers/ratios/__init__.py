"""The ratio and the difference of two hazards over time."""
