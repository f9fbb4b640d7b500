"""The examples and the docs' code run as written."""

import inspect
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
from numpydoc.validate import validate

import hazardry
from hazardry import rbridge

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MODULES = (
    hazardry,
    hazardry.bandwidth,
    hazardry.kernels,
    hazardry.theory,
    hazardry.simulation,
    rbridge,
)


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


def run_page(page, *options):
    script = [sys.executable, ROOT / "scripts/run_pages.py", *options, page]
    environment = {**os.environ, "MPLBACKEND": "Agg"}
    return subprocess.run(script, capture_output=True, text=True, env=environment)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_blocks_print_what_the_page_shows(page):
    if "rbridge" in "".join(blocks(page, "python")):
        needs_r()
    done = run_page(page)
    assert done.returncode == 0, done.stderr


def test_stale_output_is_refused_and_can_be_rewritten():
    code = "import matplotlib.pyplot as plt\nplt.plot([1, 2])\nprint('rate', 0.25)"
    page = Path("page.md")
    page.write_text(f"```python\n{code}\n```\n\n```text\nrate 0.35\n```\n\n![A line](line.png)\n")
    assert "but its code prints\nrate 0.25" in run_page(page).stderr
    assert not Path("line.png").exists()
    run_page(page, "--write")
    assert "```text\nrate 0.25\n```" in page.read_text()
    assert plt.imread("line.png").std() > 0


@pytest.mark.r
def test_the_examples_of_the_bridge():
    needs_r()
    code = "import doctest, hazardry.rbridge as bridge; print(doctest.testmod(bridge))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert re.search(r"failed=0, attempted=[1-9]", done.stdout), done.stdout + done.stderr


@pytest.mark.r
@pytest.mark.parametrize("page", pages_with("r"))
def test_r_blocks(page):
    needs_r()
    Path("page.R").write_text("\n".join(["options(warn = 2)", *blocks(page, "r")]), "utf-8")
    environment = {**os.environ, "RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", "page.R"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def public_objects():
    """The dotted name of everything public, with the members of the main classes."""
    found = {f"{x.__name__}.{name}": getattr(x, name) for x in MODULES for name in x.__all__}
    owners = "KernelHazardFitter", "HazardGroups", "HazardRegressionFitter", "KernelReport"
    for owner in (
        *owners,
        "HazardStates",
        "Population",
        "ParametricModels",
        "CauseRegressions",
        "kernels.Kernel",
    ):
        cls = found[f"hazardry.{owner}"]
        names = [name for name in dir(cls) if name[0] != "_" and not hasattr(dict, name)]
        found |= {f"hazardry.{owner}.{name}": getattr(cls, name) for name in names}
    return found


def test_the_list_of_names_is_complete():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    names = {name.rpartition(".")[2] for name in public_objects()}
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_every_public_function_has_its_parameters_its_result_and_an_example():
    # The codes stand for: no docstring, a parameter missing or unknown, no Returns, no Examples.
    wanted, faults = {"GL08", "PR01", "PR02", "RT01", "EX01"}, {}
    for name, value in public_objects().items():
        has_options = inspect.isclass(value) and name.split(".")[1] in ("bandwidth", "kernels")
        is_base = name.endswith(".Selector")
        if (
            inspect.isfunction(value)
            or name.endswith(("Fitter", "Groups", "Population"))
            or has_options
        ):
            faults[name] = [text for code, text in validate(name)["errors"] if code in wanted]
        if is_base:
            del faults[name]  # it is not for use
    assert len(faults) > 70
    assert {name: texts for name, texts in faults.items() if texts} == {}


def test_every_work_that_is_cited_has_its_reference():
    listed = (ROOT / "docs/method.md").read_text("utf-8").partition("## References")[2]
    references = [" ".join(entry.split()) for entry in listed.split("\n- ")]
    text = " ".join(x.read_text("utf-8") for x in (*PAGES, *ROOT.glob("src/hazardry/**/*.py")))
    cited = set(re.findall(r"([A-Z][\w-]+)(?:'s|,)?\s+\(?((?:19|20)\d\d)\)", text))
    assert len(cited) > 15
    known = {
        x for x in cited if any(x[0] in entry and f"({x[1]})" in entry for entry in references)
    }
    assert cited == known


def test_one_version_everywhere():
    assert f"Version: {hazardry.__version__}\n" in (ROOT / "r_bridge/DESCRIPTION").read_text()
    assert f"\n## {hazardry.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"(version {hazardry.__version__})" in (ROOT / "docs/reporting.md").read_text("utf-8")
    assert f"\nversion: {hazardry.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(
    ("script", "picture"),
    [("demo.py", "build/demo.png"), ("readme_figure.py", "docs/pictures/overview.png")],
)
def test_scripts_draw(script, picture):
    Path("docs/pictures").mkdir(parents=True)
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
