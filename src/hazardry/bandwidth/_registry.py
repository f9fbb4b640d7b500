"""Bandwidth rules by name."""

from typing import Any

from hazardry import bandwidth as rules
from hazardry._util.checks import is_number, one_of
from hazardry._util.messages import word
from hazardry.bandwidth._base import Fixed, Selector

_CLASSES: list[Any] = [getattr(rules, name) for name in rules.__all__ if name != "Selector"]
NAMED_RULES: dict[str, type[Selector]] = {cls.name: cls for cls in _CLASSES}
RULES: dict[str, type[Selector]] = {**NAMED_RULES, Fixed.name: Fixed}


def as_rule(bandwidth: Any) -> Selector:
    if isinstance(bandwidth, Selector):
        return bandwidth
    if is_number(bandwidth) and bandwidth > 0:
        return Fixed(bandwidth)
    others = f", a positive number, or {word('a selector object from hazardry.bandwidth')}"
    return NAMED_RULES[one_of("bandwidth", bandwidth, NAMED_RULES, others)]()
