"""Exercise an installed hazardry with nothing but its run-time dependencies."""

import io
import pickle
import platform
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hazardry

assert "site-packages" in hazardry.__file__

arms = [hazardry.simulation.simulate(rate, 5000, censoring=0.3, seed=rate) for rate in (1, 2)]
frame = pd.concat([arm.assign(arm=name) for arm, name in zip(arms, "ab", strict=True)])
frame["duration"] = pd.to_timedelta(frame["duration"], "h")
frame["event"] = np.where(frame["event"], "failed", "running")
frame["text"] = frame["event"].astype("string")

for rule in ("auto", "gl-global", "gl-local", "cv", "knn", "plugin-local"):
    groups = hazardry.fit_groups(
        frame,
        "duration",
        "text",
        by="arm",
        event_of_interest="failed",
        time_unit="h",
        bandwidth=rule,
    )
    assert abs(groups.ratio(times=np.linspace(0.1, 1, 10))["ratio"].mean() - 2) < 0.2, rule
    assert groups["a"].event_table["observed"].sum() == arms[0]["event"].sum()
groups.plot(crude=True, band=True).figure.savefig(io.BytesIO())
model = hazardry.HazardRegressionFitter().fit(
    frame, "duration", "text", formula="C(arm)", event_of_interest="failed", time_unit="h"
)
assert abs(model.summary["exp(coef)"].item() - 2) < 0.2
assert model.standardize("arm", times=[0.5])["hazard"].round().tolist() == [1, 2]
assert Path(hazardry.__file__).with_name("_r").joinpath("formula.R").exists()
assert hazardry.check_kernel("gamma").passed

for fit, expected in pickle.loads(Path(sys.argv[1]).read_bytes()):
    columns = fit.to_frame([0.5, 20, 77])[["hazard", "lower", "upper", "bandwidth"]]
    np.testing.assert_allclose(columns, expected)

print(f"ok: Python {platform.python_version()}, NumPy {np.__version__}, pandas {pd.__version__}")
