import multiprocessing
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from hazardry import KernelHazardFitter
from hazardry._util import work
from tests.helpers import RULES, censored_sample, results

DATA = censored_sample(4000)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(work, "PIECE_COST", 100_000)


def fit(n_jobs, rule="gl-local", **options):
    return results(KernelHazardFitter(bandwidth=rule, n_jobs=n_jobs, **options).fit(*DATA))


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("rule", RULES)
def test_any_thread_count_gives_the_same_bits(rule):
    for n_jobs in (2, 5, -1):
        np.testing.assert_array_equal(fit(n_jobs, rule), fit(1, rule))


@posix
@pytest.mark.usefixtures("small_pieces")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_threads():
    expected = fit(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(fit, [2]).get(timeout=120), expected)


@pytest.mark.usefixtures("small_pieces")
def test_progress_shows_only_when_asked(monkeypatch, capsys):
    monkeypatch.setattr(work, "PROGRESS_DELAY", 0)
    fit(1)
    assert capsys.readouterr().err == ""
    fit(1, progress=True)
    assert "#] 100%\n" in capsys.readouterr().err


@posix
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_that_would_take_many_minutes(n_jobs):
    script = (
        "import signal, numpy as np, hazardry; t = np.random.default_rng(0).random(10**6);"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"hazardry.KernelHazardFitter('epanechnikov', 0.9, n_jobs={n_jobs}, progress=True)"
        ".fit(t, timeline=t)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
        try:
            assert child.stderr.read(7) == b"\rkernel"
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
