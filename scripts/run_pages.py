"""Run the Python code of the manual's pages, and check or rewrite what they show of its results.

    python scripts/run_pages.py [--write] PAGE...

A page's blocks run in order, in one namespace. A `text` block right after one holds what it
prints, and a picture after that is the figure that it draws. A `HazardWarning` is an error.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from hazardry import HazardWarning

FENCED = r"(?:(?!```).*\n)*"
BLOCK = re.compile(
    rf"^```python\n(?P<code>{FENCED})```\n"
    rf"(?:\n```text\n(?P<printed>{FENCED})```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+)\))?",
    re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def same_output(shown: str, printed: str) -> bool:
    """Spacing may differ, and so may a last digit, which depends on the processor."""
    first, second = (NUMBER.split(text) for text in (shown, printed))
    if ["".join(x.split()) for x in first[::2]] != ["".join(x.split()) for x in second[::2]]:
        return False
    for old, new in zip(first[1::2], second[1::2], strict=True):
        digit = 10.0 ** -len(old.partition(".")[2]) if "." in old and "e" not in old else 0.0
        if not math.isclose(float(old), float(new), rel_tol=1e-3, abs_tol=1.01 * digit):
            return False
    return True


def run(page: Path, write: bool) -> None:
    namespace: dict[str, object] = {}

    def run_block(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(block["code"], str(page), "exec"), namespace)
        if block["picture"]:
            if not plt.get_fignums():
                raise SystemExit(f"{page}: the code before {block['picture']} draws nothing")
            target = page.parent / block["picture"] if write else io.BytesIO()
            plt.savefig(target, dpi=100, bbox_inches="tight", metadata={"Software": None})
        plt.close("all")
        printed = "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())
        if block["printed"] is None or same_output(block["printed"], printed):
            return block[0]
        if not write:
            raise SystemExit(f"{page} shows\n{block['printed']}but its code prints\n{printed}")
        start, end = (place - block.start() for place in block.span("printed"))
        return block[0][:start] + printed + block[0][end:]

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = BLOCK.sub(run_block, page.read_text("utf-8"))
    if write:
        page.write_text(text, "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the output and the pictures")
    parser.add_argument("pages", nargs="+", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("error", HazardWarning)
    for page in arguments.pages:
        run(page.resolve(), arguments.write)
