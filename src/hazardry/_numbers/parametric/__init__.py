"""Parametric models of the same records as a smooth hazard."""

from importlib import import_module


def __getattr__(name: str) -> type:
    """Pickles of release 0.3.0 look for the public class here."""
    if name != "ParametricModels":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("hazardry").ParametricModels
