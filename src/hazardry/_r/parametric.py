"""`compare_parametric` for R. Each curve is a sample, whose key is its name or None."""

from typing import Any

from hazardry._numbers.parametric.comparison import compare
from hazardry._r.objects import frame, result_from_r
from hazardry._report import parametric as report
from hazardry._saved.hazard import FORMAT_VERSION
from hazardry._saved.parametric import open_comparison, save_comparison
from hazardry._util.checks import positive


def fit(states: list[dict[str, Any]], names: list[str], models: Any = None) -> dict[str, Any]:
    """Fit the models to each curve's records, and give the fields of R's parametric_models."""
    keys: list[Any] = names or [None]
    results = {key: result_from_r(state) for key, state in zip(keys, states, strict=True)}
    samples = compare(results, "", models)
    summary = report.by_group(samples, "", report.summary)
    summary["parameters"] = [
        ", ".join(f"{name} = {x:.4g}" for name, x in values.items())
        for values in summary["parameters"]
    ]
    return {
        "format_version": FORMAT_VERSION,
        "summary": frame(summary),
        "parameters": frame(report.by_group(samples, "", report.parameters)),
        "state": save_comparison(samples, ""),
    }


def parameters(state: dict[str, Any], alpha: float) -> Any:
    """The table of each model's parameters, with their limits."""
    samples, by = open_comparison(state)
    return frame(report.by_group(samples, by, lambda x: report.parameters(x, alpha)))


def numbers(state: dict[str, Any], **question: Any) -> Any:
    """The table of a quantity under each model, with its limits."""
    samples, by = open_comparison(state)
    return frame(report.by_group(samples, by, lambda x: report.estimates(x, **question)))


def curves(state: dict[str, Any], until: Any, per: float) -> list[dict[str, Any]]:
    """The smooth hazard and the models' hazards for each sample's panel of a plot."""
    samples = open_comparison(state)[0]
    panels = []
    for sample in samples.values():
        smooth, models, top = report.drawn(
            sample, report.read_until(samples, until), positive("per", per)
        )
        long = models.reset_index(names="time").melt("time", var_name="model", value_name="hazard")
        panels.append(
            {"smooth": frame(smooth), "models": frame(long), "top": top, "end": sample.end}
        )
    return panels
