"""Reading format 2."""

from __future__ import annotations

from typing import Any


def upgrade(model: dict[str, Any]) -> dict[str, Any]:
    """A model's state in format 3. It has no clusters, and is still compared curve by curve."""
    settings = model["settings"] | {"ratio_prior": (), "first_events": 0}
    return model | {"members": None, "settings": settings}
