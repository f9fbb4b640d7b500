"""`compare_parametric` for R. Each curve is a sample, whose key is its name or None."""

from typing import Any

from hazardry._fitter import result_of
from hazardry._numbers.parametric.comparison import compare
from hazardry._r.objects import fitter_from_r, frame
from hazardry._report import parametric as report
from hazardry._saved.hazard import FORMAT_VERSION
from hazardry._saved.parametric import open_comparison, save_comparison
from hazardry._util.checks import positive


def fit(states: list[dict[str, Any]], names: list[str], models: Any = None) -> dict[str, Any]:
    keys: list[Any] = names or [None]
    samples = compare(
        {k: result_of(fitter_from_r(x)) for k, x in zip(keys, states, strict=True)}, "", models
    )
    summary = report.by_group(samples, "", report.summary)
    summary["parameters"] = [
        ", ".join(f"{k} = {x:.4g}" for k, x in own.items()) for own in summary["parameters"]
    ]
    return {
        "format_version": FORMAT_VERSION,
        "summary": frame(summary),
        "parameters": frame(report.by_group(samples, "", report.parameters)),
        "state": save_comparison(samples, ""),
    }


def parameters(state: dict[str, Any], alpha: float) -> Any:
    return frame(report.by_group(*open_comparison(state), lambda x: report.parameters(x, alpha)))


def numbers(state: dict[str, Any], **question: Any) -> Any:
    return frame(
        report.by_group(*open_comparison(state), lambda x: report.estimates(x, **question))
    )


def curves(state: dict[str, Any], until: Any, per: float) -> list[dict[str, Any]]:
    """What each panel shows."""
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
