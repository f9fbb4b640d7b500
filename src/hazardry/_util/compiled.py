"""The compiled core, imported in one place because import-linter cannot see extension modules."""

from hazardry import _core as core

__all__ = ["core"]
