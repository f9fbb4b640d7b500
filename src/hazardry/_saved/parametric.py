"""Parametric models' saved state: plain data, apart from any model that was fitted elsewhere."""

from collections.abc import Mapping
from typing import Any

from hazardry._fitting.model import Presentation, Result
from hazardry._numbers.parametric.comparison import Compared
from hazardry._numbers.parametric.fitting import Parametric
from hazardry._numbers.parametric.foreign import foreign_law
from hazardry._numbers.parametric.laws import Standard
from hazardry._saved.hazard import FORMAT_VERSION, State, open_model, plain, save_model, version_of
from hazardry._util.work import Work


def save_comparison(samples: Mapping[Any, Compared], name: str) -> State:
    def fit(name: str, x: Parametric) -> State:
        return vars(x) | {
            "name": name,
            "law": x.law.name if isinstance(x.law, Standard) else vars(x.law)["model"],
        }

    parts = [
        {
            "key": key,
            "model": save_model(x.result.model),
            "presentation": plain(x.result.shown),
            "fits": [fit(*pair) for pair in x.fits.items()],
            "unit": x.unit,
        }
        for key, x in samples.items()
    ]
    return {"format_version": FORMAT_VERSION, "name": name, "samples": parts}


def open_comparison(state: State) -> tuple[dict[Any, Compared], str]:
    version = version_of(state)
    samples = {}
    for part in state["samples"]:
        fits = {}
        for fit in map(dict, part["fits"]):
            law = fit.pop("law")
            name = fit.pop("name")
            law = Standard(law, part["unit"]) if isinstance(law, str) else foreign_law(law)[1]
            fits[name] = Parametric(law, **fit)
        result = Result(
            open_model(part["model"], version, Work()), Presentation(**part["presentation"])
        )
        samples[part["key"]] = Compared(result, fits, part["unit"])
    return samples, state["name"]
