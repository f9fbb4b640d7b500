"""Cohorts: the hazards of some estimates on panels of time, and where their errors come from."""
