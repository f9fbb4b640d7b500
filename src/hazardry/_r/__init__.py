"""The Python side of the R package, reached through reticulate or rpy2."""

from hazardry._r.entry import call

__all__ = ["call"]
