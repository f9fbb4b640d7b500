"""Parametric models of the same records as a smooth hazard."""
