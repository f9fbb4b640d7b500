import numpy as np
import pytest
from lifelines.plotting import add_at_risk_counts

from hazardry import HazardWarning
from tests.helpers import censored_sample, fitted, hazard

DATA = censored_sample()
FIT = fitted(*DATA, time_unit="years")


def test_the_default_plot(ax):
    assert FIT.plot(ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), hazard(FIT))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (years)", "Hazard per year")
    assert ax.get_ylim()[0] == 0
    shaded = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert shaded.max() == FIT.confidence_interval_.max().max() < ax.get_ylim()[1]


def test_options(ax):
    FIT.plot_hazard(ax, per=1000, logy=True, crude=4, ci_show=False, color="red", ls=":", title="T")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1000 * hazard(FIT))
    assert (ax.lines[0].get_color(), ax.lines[0].get_linestyle()) == ("red", ":")
    assert (ax.get_yscale(), ax.get_title()) == ("log", "T")
    assert ax.get_ylabel() == "Hazard per 1,000 person-years"
    (steps,) = ax.collections
    np.testing.assert_allclose(
        [s[0, 1] for s in steps.get_segments()], FIT.crude_rates(4, per=1000).rate
    )


def test_a_second_curve_keeps_the_first_in_view(ax):
    top = FIT.plot(ax).get_ylim()[1]
    assert fitted(DATA[0] * 10, DATA[1]).plot(ax).get_ylim()[1] >= top


def test_bandwidth_plot(ax):
    np.testing.assert_array_equal(FIT.plot_bandwidth(ax=ax).lines[0].get_ydata(), FIT.bandwidth_)
    assert ax.get_ylabel() == "Bandwidth of the gamma kernel"


@pytest.mark.parametrize("label", ["_hidden", r"$5 to $\bad{", "<b>&"])
def test_labels_show_as_typed(ax, label):
    fitted(*DATA, label=label).plot(ax, at_risk_counts=True).figure.canvas.draw()
    (text,) = ax.get_legend().get_texts()
    assert text.get_text().replace("\u200d", "").replace(r"\$", "$") == label


@pytest.mark.parametrize("logy", [False, True])
def test_degenerate_curves_draw(ax, logy):
    with pytest.warns(HazardWarning, match="no events"):
        nothing = fitted(DATA[0], np.zeros(400))
    for fit in (nothing, fitted(*DATA, kernel="lognormal", bandwidth=0.3), fitted(*DATA, [1e5])):
        fit.plot(ax, logy=logy).figure.canvas.draw()
        assert np.isfinite(ax.get_ylim()).all()


def test_lifelines_at_risk_counts(ax):
    FIT.plot(ax)
    add_at_risk_counts(FIT, ax=ax, rows_to_show=["At risk"], xticks=[0, 50])
    labels = [label.get_text().split()[-1] for label in ax.figure.axes[1].get_xticklabels()]
    assert labels == ["400", str(np.sum(DATA[0] > 50))]


def test_a_peak_that_holds_most_events_is_shown_however_long_the_tail(ax):
    rng = np.random.default_rng(0)
    days = np.where(rng.random(650) < 0.7, rng.lognormal(3.6, 0.3, 650), rng.exponential(2e4, 650))
    seen = rng.uniform(100, 2400, 650)
    fit = fitted(np.minimum(days, seen), days < seen)
    assert fit.plot(ax).get_ylim()[1] > hazard(fit).max() > 0.03
