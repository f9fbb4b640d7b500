"""Measurements of accuracy, speed and memory, and the tuning of the default."""
