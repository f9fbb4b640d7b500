"""Limits, bands, contrasts and the step estimators."""
