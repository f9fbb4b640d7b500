import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazardry import HazardWarning, KernelHazardFitter, Population, fit_causes, fit_groups
from tests.background.helpers import (
    STEP,
    TABLE,
    at_exit,
    by_age_and_arm,
    holds,
    matched,
    model,
    net,
    numbers,
    rates,
    registry,
)

DATA, LARGE = registry(800, by_age_and_arm), registry(20_000, by_age_and_arm, seed=2)
YEARS, FINE = np.array([1.0, 5.0, 9.5]), np.arange(STEP / 2, 10, STEP)
BARE = "only the rates at exit"


def true_survival(data, times=YEARS):
    return np.exp(-by_age_and_arm(data, times) * times).mean(axis=0)


def pohar_perme(data, counts, entry):
    """Survival at the YEARS, and the variance of the cumulative hazard, one step at a time."""
    edges = np.union1d(np.append(0, FINE + STEP / 2), np.concatenate([data["time"], entry, YEARS]))
    due = rates(data, (edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    exits, ends = data[["time"]].to_numpy(), edges[1:]
    weights = np.exp(due.cumsum(axis=1)) * (entry[:, None] < ends) * (ends <= exits)
    weights /= counts @ weights
    deaths = weights * (exits == ends) * data[["dead"]].to_numpy()
    survival = np.cumprod((1 - counts @ deaths) * np.exp(counts @ (weights * due)))
    return survival[ends.searchsorted(YEARS)], np.cumsum(counts @ deaths**2)[
        ends.searchsorted(YEARS)
    ]


@pytest.mark.parametrize("late", [False, True])
def test_the_steps_are_pohar_permes(late):
    rng = np.random.default_rng(0)
    entry = late * rng.uniform(-2, 4, len(DATA)).clip(0)
    data, entry = DATA[DATA["time"] > entry], entry[DATA["time"] > entry]
    counts = 1 + late * rng.integers(0, 3, len(data))
    fit = net(data, entry=entry, weights=counts)
    survival, variance = pohar_perme(data, counts, entry)
    found = fit.estimate("survival", YEARS, smooth=False)
    np.testing.assert_allclose(found["estimate"], survival, atol=3e-4)
    np.testing.assert_allclose(fit.survival_function_at_times(YEARS), found["estimate"])
    np.testing.assert_allclose(
        np.log(found["upper"] / found["estimate"]), 1.96 * variance**0.5, rtol=0.02
    )
    later = fit.estimate("survival", YEARS[1:], given=1, smooth=False)["estimate"]
    np.testing.assert_allclose(later, found["estimate"][1:] / found["estimate"][0])
    area = fit.estimate("restricted_mean", 10, smooth=False)["estimate"].item()
    assert area == pytest.approx(STEP * fit.survival_function_at_times(FINE).sum(), rel=1e-3)


@pytest.mark.parametrize("rounding", ["none", "up", "down"])
def test_the_net_hazard_of_a_mixed_cohort(rounding):
    years = np.floor(LARGE["time"].clip(upper=9.99))
    time = {"none": LARGE["time"], "up": years + 1, "down": years}[rounding]
    options = {} if rounding == "none" else {"censored_at": "middle"}
    fit = net(LARGE.assign(time=time), rounding=rounding, **options)
    found, truth = fit.estimate("survival", YEARS), true_survival(LARGE)
    np.testing.assert_allclose(found["estimate"], truth, atol=0.012)
    assert holds(found, truth)
    hazard = -np.log(true_survival(LARGE, YEARS + 1e-4) / truth) / 1e-4
    assert holds(fit.to_frame(YEARS), hazard)
    assert "net hazard" in fit.summary["reading"]


def test_the_crude_chances_add_up_to_all_deaths():
    found = net(LARGE).estimate("incidence", 9.5).set_index("cause")
    hazards = np.stack([by_age_and_arm(LARGE, FINE), rates(LARGE, FINE)])[..., FINE < 9.5]
    alive = np.exp(-STEP * (hazards.sum(axis=0).cumsum(axis=1) - hazards.sum(axis=0) / 2))
    assert list(found.index) == ["disease", "other"]
    assert holds(found, STEP * (alive * hazards).sum(axis=2).mean(axis=1))
    assert np.all(found["upper"] - found["lower"] < 0.03)
    alive = KernelHazardFitter().fit(LARGE["time"], LARGE["dead"]).survival_function_at_times(9.5)
    assert found["estimate"].sum() == pytest.approx(1 - alive.item(), abs=0.003)


@pytest.mark.parametrize("seed", range(4))
def test_limits_reach_zero_once_the_excess_is_gone(seed):
    fit = net(registry(3000, lambda _, t: 0.4 * np.exp(-1.5 * t), seed))
    late = fit.to_frame([7, 9])
    assert np.all((late["lower"] == 0) & (late["hazard"] < 0.01) & (late["upper"] < 0.05))
    assert fit.estimate("survival", 9, given=6)["upper"].item() == 1
    assert fit.periods([6, 9])["lower"].item() == 0


def test_no_excess_at_all():
    fit = net(registry(3000, lambda *_: 0))
    assert np.all(fit.confidence_band().iloc[:, 0] == 0)
    assert fit.estimate("survival", 5)["estimate"].item() > 0.985


def test_deaths_on_the_day_of_diagnosis():
    sudden = np.arange(len(LARGE)) % 20 == 0
    fit = net(LARGE.assign(time=LARGE["time"] * ~sudden, dead=LARGE["dead"] | sudden))
    assert holds(fit.estimate("survival", YEARS), 0.95 * true_survival(LARGE))


def test_a_background_of_zero_gives_the_ordinary_fit():
    plain = KernelHazardFitter().fit(DATA["time"], DATA["dead"]).to_frame()
    for options in (matched(DATA, Population(TABLE.assign(rate=0), by="sex")), {"background": 0}):
        pd.testing.assert_frame_equal(net(DATA, **options).to_frame(), plain)
    with pytest.warns(HazardWarning, match="explains under 0.1%"):
        slight = net(
            DATA,
            **matched(
                DATA,
                Population(
                    {"age": ["0+"] * 2, "sex": ["male", "female"], "rate": [1e-9] * 2}, by="sex"
                ),
            ),
        )
    np.testing.assert_allclose(slight.to_frame().iloc[:, :4], plain.iloc[:, :4], rtol=0.02)


def test_the_unit_weights_episodes_and_saving_change_nothing():
    def results(fit, unit=1.0):
        tables = (fit.estimate(x, YEARS * unit) for x in ("survival", "incidence"))
        return np.vstack(
            [*map(numbers, tables), numbers(fit.estimate("survival", YEARS * unit, smooth=False))]
        )

    fit = net(DATA)
    spans = DATA.assign(time=pd.to_timedelta(DATA["time"] * 365.25, "D"))
    np.testing.assert_allclose(
        results(net(spans, time_unit="days"), 365.25), results(fit), rtol=1e-4
    )
    np.testing.assert_array_equal(results(pickle.loads(pickle.dumps(fit))), results(fit))
    sampled = net(DATA, weights=np.full(len(DATA), 7.5), weight_type="sampling")
    np.testing.assert_allclose(results(sampled), results(fit), rtol=1e-6)
    first = DATA.assign(
        entry=0.0, time=DATA["time"].clip(upper=2.5), dead=DATA["dead"] & (DATA["time"] <= 2.5)
    )
    split = pd.concat([first, DATA[DATA["time"] > 2.5].assign(entry=2.5)], ignore_index=True)
    np.testing.assert_allclose(results(net(split, entry=split["entry"])), results(fit), rtol=1e-4)
    counts = 1 + DATA["arm"]
    repeated = net(DATA.loc[DATA.index.repeat(counts)].reset_index(drop=True))
    np.testing.assert_allclose(results(net(DATA, weights=counts)), results(repeated), rtol=1e-6)


def test_weights_standardise_for_age():
    young = LARGE["age"] < 60
    fit = net(LARGE, weights=np.where(young, 3.0, 0.5), weight_type="sampling")
    truth = np.average(np.exp(-by_age_and_arm(LARGE, YEARS) * YEARS), 0, np.where(young, 3, 0.5))
    for smooth in (True, False):
        assert holds(fit.estimate("survival", YEARS, smooth=smooth), truth)


def test_groups():
    groups = fit_groups(LARGE, "time", "dead", by="arm", **matched(LARGE))
    arms = [LARGE[LARGE["arm"] == k] for k in (0, 1)]
    pd.testing.assert_frame_equal(groups[1].to_frame(), net(arms[1]).to_frame())
    for smooth in (True, False):
        gain = groups.contrast("survival", YEARS, smooth=smooth)
        assert holds(gain, true_survival(arms[1]) - true_survival(arms[0]))
    ratio = groups.ratio(times=[1.0])
    assert holds(ratio, np.exp(-0.5))
    assert ratio["upper"].item() < 0.72  # that of all causes is 0.73
    assert groups.test_proportionality().p_value > 0.05
    crude = groups.contrast("incidence", 5).set_index("cause")
    assert crude.loc["disease", "upper"] < 0 < crude.loc["other", "estimate"]


def test_rates_at_exit_give_a_shared_excess_and_say_so():
    data = registry(20_000, lambda _, t: 0.01 + 0.2 * np.exp(-t), seed=2)
    with pytest.warns(HazardWarning, match=BARE):
        fit = KernelHazardFitter().fit_frame(
            data.assign(mu=at_exit(data)), "time", "dead", background="mu"
        )
    assert holds(fit.to_frame(YEARS), 0.01 + 0.2 * np.exp(-YEARS))
    assert fit.crude_rates([4, 10])["rate"].item() == pytest.approx(0.011, abs=0.002)
    assert "as if all had the same excess" in fit.summary["reading"]
    for ask in (lambda: fit.survival_function_, lambda: fit.estimate("incidence", 1)):
        with pytest.raises(ValueError, match=r"Population\.match"):
            ask()


def test_a_life_table_with_expected_rates():
    starts, exposure = np.arange(10.0), 1e6 * 0.8 ** np.arange(10)
    due = 0.03 + 0.01 * starts
    fit = KernelHazardFitter().fit_life_table(
        starts, starts + 1, exposure * (due + 0.05), exposure, background=due
    )
    np.testing.assert_allclose(fit.periods()["hazard"], 0.05, rtol=0.02)
    np.testing.assert_allclose(fit.periods()["expected"], fit.periods()["events"], rtol=0.02)


def test_the_plot_shows_the_population_beside_the_excess():
    assert net(DATA).plot().get_ylabel() == "Excess hazard per year"
    ax = net(LARGE).plot(background=True, crude=True, figsize=(6, 4))
    times, drawn = ax.get_lines()[1].get_data()
    present = LARGE[["time"]].to_numpy() > times[::50]
    np.testing.assert_allclose(
        drawn[::50][:-1],
        ((rates(LARGE, times[::50]) * present).sum(0) / present.sum(0).clip(1))[:-1],
        rtol=0.02,
    )
    assert net(DATA).plot_estimate("survival").get_ylabel() == "Net survival"


def test_a_cohort_that_dies_less_than_the_population():
    missed = LARGE.assign(
        dead=LARGE["dead"] & ((LARGE["time"] < 5) | (LARGE["arm"] + LARGE.index % 3 == 0))
    )
    with pytest.warns(HazardWarning, match=r"dies less than the population: from 5\S* to 10"):
        net(missed)
    with (
        pytest.warns(HazardWarning, match=BARE),
        pytest.warns(HazardWarning, match="dies less.*per unit"),
    ):
        net(DATA.assign(time=DATA["time"] * 365.25), background=at_exit(DATA), time_unit="days")
    with pytest.warns(HazardWarning, match="explains under.*time_unit"):
        net(DATA, time_unit="days")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: net(DATA).trends(), "trends"),
        (lambda: net(DATA).estimate("incidence", 1, smooth=False), "smooth=False"),
        (
            lambda: net(DATA.assign(dead=DATA["dead"] * (1 + DATA["arm"])), event_of_interest=1),
            "competing",
        ),
        (lambda: fit_causes(DATA, "time", "arm", **matched(DATA)), "competing"),
        (
            lambda: KernelHazardFitter(bandwidth="cv").fit(DATA["time"], **matched(DATA)),
            "bandwidth",
        ),
        (
            lambda: KernelHazardFitter().fit_frame(
                pl.LazyFrame({"t": [1.0]}), "t", background=0.01
            ),
            "lazy",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=f"{message}.* cannot be used with a background"):
        call()


def test_ties_that_are_called_exact_do_not_inflate_the_excess():
    fit = net(LARGE.assign(time=np.ceil(12 * LARGE["time"]) / 12), rounding="none")
    smooth, steps = (
        fit.estimate("survival", [1, 5, 9], smooth=x)["estimate"] for x in (True, False)
    )
    np.testing.assert_allclose(smooth, steps, atol=0.01)


def test_spikes_that_take_the_backgrounds_deaths_get_a_warning():
    months = np.ceil(12 * LARGE["time"])
    heaped = np.where(LARGE.index % 10 > 0, 12 * np.ceil(months / 12), months)
    with pytest.warns(HazardWarning, match="gather in spikes.*spikes='smooth'"):
        net(LARGE.assign(time=heaped), time_unit="months", spikes="keep")


@pytest.mark.filterwarnings("ignore:.*may be rounded")
@pytest.mark.parametrize("rounding", ["auto", "none"])
def test_dates_whose_day_of_the_month_is_masked(rounding):
    months = np.floor(12 * LARGE["time"])
    days = np.rint(30.4375 * (months + 0.5)) + (LARGE.index % 3 - 1) * (months > 0)
    data = LARGE.assign(time=days / 365.25)
    for fit in (net(data, rounding=rounding), model(data, rounding=rounding)):
        np.testing.assert_allclose(
            fit.estimate("survival", YEARS)["estimate"], true_survival(LARGE), atol=0.01
        )


def test_whole_years_are_no_sign_of_too_few_deaths():
    data = registry(5000, lambda *_: 0.02, end=5)
    fit = net(data.assign(time=np.ceil(data["time"])), rounding="up", censored_at="end")
    assert holds(fit.to_frame([2]), 0.02)


def test_the_steps_have_limits_before_the_first_death():
    with pytest.warns(HazardWarning, match="no events"):
        found = net(DATA[:50].assign(dead=False, time=2.0)).estimate("survival", 2, smooth=False)
    assert found["lower"].item() < 1.01 < 1.05 < found["estimate"].item()


@pytest.mark.filterwarnings("ignore:.*too few to rely")
def test_units_that_are_a_little_off():
    months = DATA.assign(time=12 * DATA["time"])
    with pytest.warns(HazardWarning, match="follow-up is under a year.*time_unit"):
        net(months, time_unit="days")
    with pytest.warns(HazardWarning, match="dies less.*per unit"):
        model(months, background=at_exit(DATA))
    with pytest.warns(HazardWarning, match="every age is under 1"):
        net(DATA.assign(age=DATA["age"] / 365.25))


def test_a_life_table_by_age_says_that_it_is_not_net():
    starts = np.repeat(np.arange(5.0), 2)
    with pytest.warns(HazardWarning, match="several rows for an interval.*regression on age"):
        KernelHazardFitter().fit_life_table(
            starts, starts + 1, [60, 200] * 5, [1000] * 10, background=[0.01, 0.1] * 5
        )


@pytest.mark.filterwarnings("ignore:.*may be rounded")
def test_a_few_heavy_deaths_on_one_day_are_no_spike():
    old = pd.DataFrame(
        {"age": 101.0, "year": 2001.0, "sex": "male", "time": [9.0] * 3, "dead": True}
    )
    data = pd.concat([registry(6000, lambda data, t: 0.02), old], ignore_index=True)
    fit = net(data.assign(time=np.ceil(365 * data["time"]) / 365))
    assert fit.features().query("kind == 'spike'").empty
    np.testing.assert_allclose(fit.estimate("survival", 9.5)["estimate"], np.exp(-0.19), atol=0.05)
