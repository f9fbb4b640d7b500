"""Plant faults in a copy of the Python package, one at a time, and count those the tests catch.

cosmic-ray makes the mutants. Its own runner would start the whole suite for each, so this one
notes once which tests reach which line, and then runs only those, quickest first, within a budget
of time. The share that it reports is therefore a lower bound. It needs a POSIX system.
"""

from __future__ import annotations

import argparse
import ast
import difflib
import importlib
import importlib.util
import json
import os
import random
import re
import resource
import shutil
import signal
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

WORK = Path("build/mutate").resolve()
PACKAGE = WORK / "src/hazardry"
RECORD = WORK / "tests.json"
# R is slow to start, so the code that talks to it is left out, and its tests with it.
NOT_MUTATED = ("_r/", "rbridge.py")
PYTEST = [
    *("-q", "--assert=plain", "-p", "no:cacheprovider"),
    *("-o", "addopts=", "-m", "not r", "--ignore=tests/test_docs.py"),
]
# Turning + into << or == into `is` mostly raises at once, and catching that would pad the share.
POINTLESS = re.compile(r"_(Mod|FloorDiv|[LR]Shift|BitXor|Is|IsNot)$|(Add|Sub|Mul|Div|Pow)_Bit")
MEANINGFUL = re.compile(r"_(Is_IsNot|IsNot_Is)$")
# Imported once, and inherited by each mutant's process.
PRELOADED = ("hypothesis", "lifelines", "matplotlib.pyplot", "polars", "pyarrow", "scipy.stats")
MOST_BYTES = 8 << 30


class Mutant(NamedTuple):
    file: str
    line: int
    operator: str
    occurrence: int


def in_annotation(node: Any) -> bool:
    while node.parent is not None:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and node.parent.type in ("tfpdef", "annassign")):
            return True
        node = node.parent
    return False


def sites(file: str) -> Iterator[list[Mutant]]:
    """The mutants of a file, in a list for each place that can be changed."""
    nodes = list(ast_nodes(get_ast((PACKAGE / file).read_text())))
    found = defaultdict(list)
    for name in sorted(operator_names()):
        if get_operator(name).arguments():
            continue
        if POINTLESS.search(name) and not MEANINGFUL.search(name):
            continue
        operator = get_operator(name)()
        places = ((node, span) for node in nodes for span in operator.mutation_positions(node))
        for occurrence, (node, span) in enumerate(places):
            if not in_annotation(node):
                found[span].append(Mutant(file, span[0][0], name, occurrence))
    yield from found.values()


def in_child(job: Callable[[], int], seconds: int = 0) -> int:
    """The job's exit status, or minus the signal that ended it. Its output goes to a log."""
    sys.stdout.flush()
    child = os.fork()
    if child == 0:
        status = 1
        try:
            log = os.open(WORK / "log.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
            os.dup2(log, 1)
            os.dup2(log, 2)
            resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
            signal.alarm(seconds)
            status = int(job())
            sys.stdout.flush()
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


class Recorder:
    """A pytest plugin that notes each test's time, and the lines that it reaches."""

    def __init__(self, reuse: bool) -> None:
        self.record = json.loads(RECORD.read_text()) if reuse else {"seconds": {}, "lines": {}}
        self.tracer = coverage.Coverage(data_file=None, include=f"{PACKAGE}/*")

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        items[:] = [item for item in items if item.nodeid not in self.record["seconds"]]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.tracer.switch_context(nodeid)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        seconds = self.record["seconds"]
        seconds[report.nodeid] = seconds.get(report.nodeid, 0) + report.duration

    def run(self) -> int:
        with self.tracer.collect():
            status = pytest.main([*PYTEST, "tests"], [self])
        if status not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
            return status
        data = self.tracer.get_data()
        for file in data.measured_files():
            lines = self.record["lines"].setdefault(str(Path(file).relative_to(PACKAGE)), {})
            for line, tests in data.contexts_by_lineno(file).items():
                lines.setdefault(str(line), []).extend(tests)
        RECORD.write_text(json.dumps(self.record))
        return 0


class Selection:
    """A pytest plugin that runs the given tests, in their order, up to the first failure."""

    def __init__(self, tests: list[str]) -> None:
        self.tests = tests

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]

    def run(self) -> int:
        files = sorted({test.partition("::")[0] for test in self.tests})
        return pytest.main([*PYTEST, "-x", "--tb=no", *files], [self])


def related_lines(mutant: Mutant) -> set[int]:
    """For a line that runs only on import: its statement, and the uses of any name that it sets."""
    tree = ast.parse((PACKAGE / mutant.file).read_text())
    statements = [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]
    innermost = [node for node in statements if node.lineno <= mutant.line <= node.end_lineno][-1:]
    names = {ast.unparse(target) for node in innermost for target in getattr(node, "targets", ())}
    uses = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node.id in names]
    return {line for node in innermost + uses for line in range(node.lineno, node.end_lineno + 1)}


def tests_for(mutant: Mutant, record: dict[str, Any]) -> set[str]:
    """The tests that reach the line, or failing that its related lines, its file, or anything."""
    lines = record["lines"].get(mutant.file, {})
    for numbers in ([mutant.line], related_lines(mutant), lines):
        if tests := {test for number in numbers for test in lines.get(str(number), ()) if test}:
            return tests
    return set(record["seconds"])


def within_budget(tests: Iterable[str], seconds: dict[str, float], budget: float) -> list[str]:
    """The quickest first, with each further case of one test function counted as slower."""
    cases: Counter[str] = Counter()
    ranked = []
    chosen = []
    for test in sorted(tests):
        function = test.partition("[")[0]
        cases[function] += 1
        ranked.append((seconds[test] * cases[function], test))
    for _, test in sorted(ranked):
        if budget > 0:
            chosen.append(test)
        budget -= seconds[test]
    return chosen


def write(path: Path, code: str) -> None:
    path.write_text(code)
    # Python takes bytecode for current if the source has the same size in the same second.
    Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)


def trial(mutant: Mutant, tests: list[str], budget: float) -> str:
    path = PACKAGE / mutant.file
    original = path.read_text()
    mutated = mutate_code(original, get_operator(mutant.operator)(), mutant.occurrence)
    write(path, mutated)
    try:
        status = in_child(Selection(tests).run, round(4 * budget + 20))
    finally:
        write(path, original)
    if status == 0:
        changes = difflib.unified_diff(original.splitlines(), mutated.splitlines(), n=0)
        shown = [f"  {line[0]} {line[1:].strip()}" for line in list(changes)[3:]]
        print(f"{mutant.file}:{mutant.line} survived", *shown, sep="\n")
    return {0: "survived", -signal.SIGALRM: "timed out"}.get(status, "failed a test")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200, help="the number of mutants")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=10, help="seconds of tests for each")
    parser.add_argument("--only", default="", help="mutate only the paths that hold this text")
    parser.add_argument(
        "--reuse", action="store_true", help="the source is as last time: trace only new tests"
    )
    options = parser.parse_args()

    shutil.rmtree(PACKAGE, ignore_errors=True)
    shutil.copytree("src/hazardry", PACKAGE, ignore=shutil.ignore_patterns("__pycache__"))
    sys.path.insert(0, str(PACKAGE.parent))
    os.environ["PYTHONPATH"] = str(PACKAGE.parent)  # for tests that start a Python of their own
    for module in PRELOADED:
        importlib.import_module(module)
    if in_child(lambda: Recorder(options.reuse).run()):
        sys.exit(f"the tests fail without any mutant; see {WORK / 'log.txt'}")
    record = json.loads(RECORD.read_text())

    files = sorted(str(path.relative_to(PACKAGE)) for path in PACKAGE.rglob("*.py"))
    files = [file for file in files if options.only in file and not file.startswith(NOT_MUTATED)]
    places = [site for file in files for site in sites(file)]
    rng = random.Random(options.seed)
    mutants = sorted(map(rng.choice, rng.sample(places, min(options.size, len(places)))))
    choose = partial(within_budget, seconds=record["seconds"], budget=options.budget)
    # A test that failed only because of this order would count as catching every mutant.
    if in_child(Selection(choose(record["seconds"])).run):
        sys.exit(f"the tests fail when run quickest first; see {WORK / 'log.txt'}")
    outcomes = Counter(
        trial(mutant, choose(tests_for(mutant, record)), options.budget) for mutant in mutants
    )
    caught = len(mutants) - outcomes["survived"]
    print(f"caught {caught} of {len(mutants)}, from {len(places):,} places: {dict(outcomes)}")


if __name__ == "__main__":
    main()
