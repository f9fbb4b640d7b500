"""`n_jobs` and `progress`, as seen from inside a kernel and on standard error; and the import."""

import itertools
import os
import re
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from hazardry import KernelHazardFitter
from hazardry.kernels import Kernel

# Enough pairs of an event and a time for the work to be cut into a few pieces.
DURATIONS, TIMELINE = np.linspace(1, 2, 700) ** 1.5, np.linspace(1, 2, 3100)


class Box(Kernel):
    """Notes the threads that evaluate it on the events. Its formulas spare it any quadrature."""

    gamma = 1.0

    def __init__(self):
        self.threads = set()

    def density(self, t, b, s):
        if np.size(s) == len(DURATIONS):
            self.threads.add(threading.current_thread())
        return (np.abs(s - t) < b) / (2 * b)

    def variance(self, t, b):
        return b**2 / 3 + 0 * t

    def roughness(self, t, b):
        return 1 / (2 * b) + 0 * t


def fit(**options):
    kernel = Box()
    KernelHazardFitter(kernel, 0.1, **options).fit(DURATIONS, timeline=TIMELINE, rounding="none")
    return kernel.threads


@pytest.mark.parametrize(
    ("cores", "n_jobs", "alone"),
    [(4, 1, True), (1, 2, False), (1, None, True), (2, None, False), (1, -1, True), (2, -1, False)],
)
def test_n_jobs_decides_who_does_the_work(monkeypatch, cores, n_jobs, alone):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)
    assert (fit(n_jobs=n_jobs) == {threading.current_thread()}) == alone


@pytest.mark.parametrize(
    ("options", "tick"), [({}, 1), ({"progress": True}, 0)], ids=["not asked", "quick"]
)
def test_no_bar_unless_asked_for_and_slow(monkeypatch, capsys, options, tick):
    monkeypatch.setattr(time, "monotonic", itertools.count(0, tick).__next__)
    fit(n_jobs=1, **options)
    assert capsys.readouterr() == ("", "")


def test_the_bar_fills_with_the_work(monkeypatch, capsys):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    fit(n_jobs=1, progress=True)
    shown = capsys.readouterr().err
    bars = re.findall(r"\[([# ]+)\] +(\d+)%", shown)
    assert len(bars) > 1
    assert shown.endswith("100%\n")
    for bar, percent in bars:
        assert len(bar) == len(bars[0][0])
        assert bar.count("#") / len(bar) == pytest.approx(int(percent) / 100, abs=0.05)


def test_importing_loads_nothing_heavy():
    code = "import sys, hazardry; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    parts = "special", "optimize", "interpolate", "integrate", "ndimage", "sparse", "linalg"
    assert "pandas" in loaded
    assert not loaded & {"matplotlib", "formulaic", "narwhals", *(f"scipy.{x}" for x in parts)}
