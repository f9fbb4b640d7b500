"""Sphinx's settings. The source is the whole repository, so that links work as in a clone."""

from typing import Any

from sphinx.application import Sphinx

from hazardry import __version__

project, release = "hazardry", __version__
html_show_copyright = False
html_theme = "furo"

root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**"]
exclude_patterns = [".*", "build", "dist"]
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_heading_anchors = 3

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False


def setup(app: Sphinx) -> None:
    def is_field(*arguments: Any) -> bool | None:
        """The fields of a named tuple are described under its Attributes already."""
        return "Alias for field" in str(arguments[3].__doc__) or None

    app.connect("autodoc-skip-member", is_field)
