"""Retuning the default estimator on random hazards. See docs/tuning.md."""
