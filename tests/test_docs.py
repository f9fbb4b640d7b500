"""The examples and the docs' code run as written."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hazardry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def needs_r():
    if not os.environ.get("CI") and not (shutil.which("Rscript") and (ROOT / "build/R").exists()):
        pytest.skip("R or the R package hazardry is not installed; `make test` installs it")


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks(page):
    code = "\n".join(blocks(page, "python"))
    if "rbridge" in code:
        needs_r()
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env={**os.environ, "MPLBACKEND": "Agg"},
    )
    assert done.returncode == 0, done.stderr
    assert "HazardWarning" not in done.stderr


@pytest.mark.r
@pytest.mark.parametrize("page", pages_with("r"))
def test_r_blocks(page):
    needs_r()
    Path("page.R").write_text("\n".join(["options(warn = 2)", *blocks(page, "r")]), "utf-8")
    environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", "page.R"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"[^\"]\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    modules = hazardry, hazardry.bandwidth, hazardry.kernels, hazardry.theory, hazardry.simulation
    names = [name for module in modules for name in module.__all__]
    for cls in (
        hazardry.KernelHazardFitter,
        hazardry.HazardGroups,
        hazardry.HazardRegressionFitter,
    ):
        names += [name for name in dir(cls) if not name.startswith("_") and not hasattr(dict, name)]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_one_version_everywhere():
    assert f"Version: {hazardry.__version__}\n" in (ROOT / "r_bridge/DESCRIPTION").read_text()
    assert f"\nversion: {hazardry.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(
    ("script", "picture"), [("demo.py", "build/demo.png"), ("readme_figure.py", "docs/hazard.png")]
)
def test_scripts_draw(script, picture):
    Path("docs").mkdir()
    runpy.run_path(str(ROOT / "examples" / script))
    assert plt.imread(picture).std() > 0


def test_the_duckdb_example_finds_the_hazard():
    example = runpy.run_path(str(ROOT / "examples/duckdb_aggregates.py"))
    times = np.array([100, 500, 1200])
    for name in ("from_counts", "from_table"):
        np.testing.assert_allclose(example[name].predict(times), 2e-6 * times, rtol=0.02)


def test_the_architecture_table_covers_the_package():
    text = (ROOT / "docs/contributing.md").read_text("utf-8")
    parts = [path for path in (ROOT / "src/hazardry").iterdir() if not path.name.startswith("__")]
    modules = [path.name for path in parts if path.suffix == ".py"]
    packages = [f"{path.name}/" for path in parts if path.is_dir()]
    assert [name for name in modules + packages if f"`{name}`" not in text] == []
    assert sum(name.startswith("_") for name in modules) <= 9
