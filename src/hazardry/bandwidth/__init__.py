"""Bandwidth rules. Pass one to `bandwidth=` by name, or as an object if it carries options."""

from hazardry.bandwidth._auto import Auto
from hazardry.bandwidth._base import Selector
from hazardry.bandwidth._cv import CrossValidation
from hazardry.bandwidth._gl import GLGlobal, GLLocal
from hazardry.bandwidth._neighbors import NearestNeighbors
from hazardry.bandwidth._paper import PaperGlobal, PaperLocal
from hazardry.bandwidth._plugin import PluginGlobal, PluginLocal

__all__ = [
    "Auto",
    "CrossValidation",
    "GLGlobal",
    "GLLocal",
    "NearestNeighbors",
    "PaperGlobal",
    "PaperLocal",
    "PluginGlobal",
    "PluginLocal",
    "Selector",
]
