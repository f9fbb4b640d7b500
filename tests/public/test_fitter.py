import copy
import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, NelsonAalenFitter

from hazardry import KernelHazardFitter, estimate_hazard
from hazardry.bandwidth import GLLocal
from hazardry.kernels import Beta
from tests.helpers import RULES, censored_sample, fitted, hazard, results

DATA = censored_sample()
FRAMES = ["hazard_", "confidence_interval_", "selection_", "event_table", "survival_function_"]


@pytest.mark.filterwarnings("ignore:.*weights are not integers")
@pytest.mark.parametrize("delayed", [0, 0.5, 1])
@pytest.mark.parametrize("timeline", [None, [0, 7, 30.5, 900]])
@pytest.mark.parametrize("weighted", [False, True])
def test_against_lifelines(delayed, timeline, weighted):
    rng, durations = np.random.default_rng(0), np.ceil(DATA[0]) + 3
    options = {
        "entry": rng.integers(1, 4, 400) * (rng.random(400) < delayed) if delayed else None,
        "weights": rng.integers(1, 4, 400) if weighted else None,
        "timeline": timeline,
        "label": "x",
    }
    ours = fitted(durations, DATA[1], **options)
    theirs = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(durations, DATA[1], **options)
    survival = KaplanMeierFitter().fit(durations, DATA[1], **options).survival_function_.fillna(1)
    # Before the first entry lifelines has NaN, where nothing has happened yet.
    loose = {"check_dtype": False, "check_index_type": False}
    pd.testing.assert_frame_equal(ours.event_table, theirs.event_table, **loose)
    pd.testing.assert_frame_equal(
        ours.cumulative_hazard_, theirs.cumulative_hazard_.fillna(0), **loose
    )
    pd.testing.assert_frame_equal(ours.survival_function_, survival, **loose)
    assert list(ours.confidence_interval_) == list(theirs.confidence_interval_)


def test_the_forms_of_the_results(capsys):
    fit = KernelHazardFitter(bandwidth="gl-global", alpha=0.1, label="<a>").fit(*DATA)
    assert (fit.hazard_.index.name, list(fit.hazard_), len(fit.hazard_)) == (
        "timeline",
        ["<a>"],
        301,
    )
    assert list(fit.confidence_band()) == ["<a>_lower_0.9", "<a>_upper_0.9"]
    assert fit.bandwidth_.index.equals(fit.hazard_.index)
    assert set(fit.bandwidth_) == {fit.selection_.query("selected").bandwidth.item()}
    assert isinstance(fit.predict(3), pd.Series)
    assert fit.predict([]).empty
    assert np.sum(DATA[0] >= fit.timeline[-1]) == 10
    assert "&lt;a&gt;" in fit.hazard_._repr_html_()
    fit.print_summary()
    for text in (capsys.readouterr().out, repr(fit)):
        for word in ("<a>", "400", str(DATA[1].sum()), "gamma", "nelson-aalen", "gl-global", "90%"):
            assert word in text
    assert list(fit.fit(*DATA, ci_labels=["l", "u"]).confidence_interval_) == ["l", "u"]


def test_the_array_function_is_the_fitter():
    arrays, fit = estimate_hazard(*DATA), fitted(*DATA)
    np.testing.assert_array_equal([arrays.hazard, arrays.lower, arrays.upper], results(fit))


def test_refitting_replaces_everything_and_a_failure_nothing():
    fit = KernelHazardFitter()
    with pytest.raises(AttributeError, match="call fit first"):
        fit.predict(1)
    first = hazard(fit.fit(*DATA, label="once", alpha=0.5))
    with pytest.raises(ValueError, match="negative"):
        fit.fit([-1])
    np.testing.assert_array_equal(hazard(fit), first)
    np.testing.assert_allclose(hazard(fit.fit(DATA[0] * 2, DATA[1])), first / 2)
    assert fit.confidence_interval_.columns[0] == "hazard_estimate_lower_0.95"


def test_crude_rates_add_up():
    rates = fitted(*DATA).crude_rates([0, 30, 1000], per=100)
    assert rates.events.sum() == DATA[1].sum()
    assert rates.exposure.sum() == pytest.approx(DATA[0].sum())
    assert rates.rate[0] == pytest.approx(
        100 * np.sum(DATA[1] & (DATA[0] <= 30)) / np.minimum(DATA[0], 30).sum()
    )


def through_joblib(fit):
    file = io.BytesIO()
    joblib.dump(fit, file)
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, through_joblib, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("rule", [2.0, *RULES, GLLocal(candidates=[1, 5], penalty=1)])
def test_round_trips(clone, rule):
    fit = fitted(np.ceil(DATA[0]), DATA[1], entry=DATA[0] / 9, bandwidth=rule, time_unit="d")
    twin = clone(fit)
    for name in FRAMES:
        pd.testing.assert_frame_equal(getattr(twin, name), getattr(fit, name), check_exact=True)
    assert twin.predict([3.3]).item() == fit.predict([3.3]).item()
    assert repr(twin) == repr(fit)
    assert clone(KernelHazardFitter(bandwidth=rule)).bandwidth == rule


def test_saved_state_is_plain_data():
    saved = pickle.dumps(fitted(*DATA, kernel=Beta((0, 900)), bandwidth=GLLocal()), protocol=2)
    names = {name for op, name, _ in pickletools.genops(saved) if op.name == "GLOBAL"}
    foreign = {name for name in names if not name.startswith(("numpy", "_codecs"))}
    assert foreign == {"hazardry._fitter KernelHazardFitter"}


def test_fits_saved_in_format_1_open_whole():
    saved = pickle.loads((Path(__file__).parents[1] / "fixtures" / "format-1.pickle").read_bytes())
    assert len(saved) >= 12
    for fit, expected in saved:
        frame = fit.to_frame([0.5, 20, 77])
        np.testing.assert_allclose(frame[["hazard", "lower", "upper", "bandwidth"]], expected)
        for member in fit.values() if hasattr(fit, "values") else [fit]:
            assert all(len(getattr(member, name)) for name in FRAMES)


def test_a_later_format_is_refused():
    fit = KernelHazardFitter()
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        fit.__setstate__({**fit.__getstate__(), "format_version": 99})


def test_importing_is_light():
    script = (
        "import sys, hazardry, hazardry.rbridge; hazardry.KernelHazardFitter().fit(range(1, 50));"
        "print(*sorted({'matplotlib', 'lifelines', 'rpy2'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
