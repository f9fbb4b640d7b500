"""The estimators of the hazard, each an object with the interface in base.py."""
