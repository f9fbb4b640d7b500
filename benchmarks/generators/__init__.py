"""Hazards, models and studies with a known truth, and seeded samples from them."""
