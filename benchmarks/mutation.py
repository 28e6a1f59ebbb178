"""Break the numerical code in one place at a time, and count the breaks that a test notices.

pip install cosmic-ray coverage
python benchmarks/mutation.py --mutants 120 --seed 1

Each mutant meets the tests that reach its line, but for the pinned release, in a temporary copy of
the project. A survivor is either a gap in the tests or a change with no effect: read it to tell
which. The script forks, so it does not run on Windows.
"""

import ast
import hashlib
import importlib
import json
import multiprocessing
import os
import py_compile
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import coverage
import hypothesis
import pytest
from common import markdown, parser, show
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.provider import OperatorProvider

ROOT = Path(__file__).parents[1]
NUMERICAL = "smoothing theory covariance coverage bandwidth estimation inference density".split()  # noqa: SIM905
NOT_NUMERICAL = ("__init__.py", "density/model.py", "density/results.py")
# Most of cosmic-ray's other replacements, such as >> for * between floats, crash at once and would
# flatter the tests.
PLAUSIBLE = re.compile(
    r"ReplaceBinaryOperator_((Add|Sub|Mul|Div|FloorDiv|Mod|Pow)_(Add|Sub|Mul|Div)"
    r"|BitAnd_BitOr|BitOr_BitAnd)"
    r"|ReplaceComparisonOperator_((Eq|NotEq|LtE?|GtE?)_(Eq|NotEq|LtE?|GtE?)|Is_IsNot|IsNot_Is)"
    r"|ReplaceUnaryOperator_Delete_(USub|Invert|Not)"
    r"|Replace(True|False|And|Or|Break|Continue)With.*|AddNot|NumberReplacer|ZeroIterationForLoop"
)
# Imported once, before any fork. lpinf itself is imported afresh for each mutant.
LIBRARIES = """matplotlib.pyplot pandas patsy scipy.integrate scipy.interpolate scipy.stats
statsmodels.api statsmodels.formula.api""".split()  # noqa: SIM905
MEMORY_LIMIT = 8 * 2**30


@dataclass(frozen=True)
class Mutant:
    path: Path
    line: int
    operator: str
    occurrence: int

    def source(self):
        operator = OperatorProvider()[self.operator]()
        return mutate_code(self.path.read_text("utf-8"), operator, self.occurrence)

    def __str__(self):
        before, after = (
            text.splitlines()[self.line - 1].strip()
            for text in (self.path.read_text("utf-8"), self.source())
        )
        return f"{self.path}:{self.line}\n    - {before}\n    + {after}"


def type_hints(source):
    """Return where each annotation begins and ends."""
    hints = (
        getattr(node, field, None)
        for node in ast.walk(ast.parse(source))
        for field in ("annotation", "returns")
    )
    return [((h.lineno, h.col_offset), (h.end_lineno, h.end_col_offset)) for h in hints if h]


def sites(path):
    """Return, for each place in a file that can be changed, its mutants."""
    source, provider, found = path.read_text("utf-8"), OperatorProvider(), defaultdict(list)
    nodes, hints = list(ast_nodes(get_ast(source))), type_hints(source)
    for name in filter(PLAUSIBLE.fullmatch, provider):
        operator = provider[name]()
        places = (place for node in nodes for place in operator.mutation_positions(node))
        for occurrence, (start, end) in enumerate(places):
            if not any(low <= start < high for low, high in hints):
                found[start, end].append(Mutant(path, start[0], name, occurrence))
    return [found[place] for place in sorted(found)]


def compiles(mutant):
    try:
        ast.parse(mutant.source())
    except SyntaxError:
        return False
    return True


def draw(count, seed):
    """Draw places with equal chances, and one mutant at each. A larger count extends the sample."""
    paths = sorted(path for part in NUMERICAL for path in Path("lpinf", part).glob("*.py"))
    places = [
        site for path in paths if not str(path).endswith(NOT_NUMERICAL) for site in sites(path)
    ]
    generator, found = random.Random(seed), []
    generator.shuffle(places)
    for place in places:
        mutant = generator.choice(place)
        if len(found) < count and compiles(mutant):
            found.append(mutant)
    return found, len(places)


def forked(function, *arguments):
    """Return what a function returns in a silent child process, or None if the child dies."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def run():
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        sender.send(function(*arguments))

    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return None
    finally:
        child.join()


def cpu_seconds():
    """Return the time of this process, and of those that it has waited for."""
    return time.process_time() + os.times().children_user


def run_pytest(files, plugin):
    options = ["--exitfirst", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
    return pytest.main([*options, "--disable-plugin-autoload", *files], [plugin])


class Tracer:
    """A pytest plugin that gives each test a context of coverage.py, and times it."""

    def __init__(self):
        self.coverage, self.seconds = coverage.Coverage(None, include="lpinf/*"), {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        # A cached result would hide that this test reaches the function too.
        for name, module in list(sys.modules.items()):
            for value in vars(module).values() if name.startswith("lpinf.") else ():
                if callable(value) and hasattr(value, "cache_clear"):
                    value.cache_clear()
        self.coverage.switch_context(item.nodeid)
        start = cpu_seconds()
        result = yield
        self.seconds[item.nodeid] = cpu_seconds() - start
        self.coverage.switch_context("")
        return result


def trace(file):
    """Return the seconds of each test in a file, and for each line the tests that reach it."""
    tracer = Tracer()
    with tracer.coverage.collect():
        if run_pytest([file], tracer) != pytest.ExitCode.OK:
            return None
    data, numbers = tracer.coverage.get_data(), {test: i for i, test in enumerate(tracer.seconds)}
    lines = {
        os.path.relpath(path): {
            line: [numbers[test] for test in tests if test]
            for line, tests in data.contexts_by_lineno(path).items()
        }
        for path in data.measured_files()
    }
    return tracer.seconds, lines


class Suite:
    """The tests, with the lines that each reaches and the mutants that each has killed."""

    def __init__(self, cache):
        self.seconds, self.reach = {}, defaultdict(lambda: defaultdict(list))
        self.kills = defaultdict(Counter)
        source = b"".join(path.read_bytes() for path in sorted(Path("lpinf").rglob("*.py")))
        for file in sorted(set(Path("tests").glob("test_*.py")) - {Path("tests/test_release.py")}):
            kept = cache / f"{hashlib.sha256(source + file.read_bytes()).hexdigest()}.json"
            if not kept.exists():
                found = forked(trace, str(file)) or sys.exit(f"{file} fails with no mutant.")
                kept.write_text(json.dumps(found))
            seconds, paths = json.loads(kept.read_text())
            self.seconds |= seconds
            tests = list(seconds)
            for path, lines in paths.items():
                for line, numbers in lines.items():
                    self.reach[Path(path)][int(line)] += [tests[i] for i in numbers]

    def reaching(self, mutant):
        """Return the tests that reach a mutant's statement; for a constant, its file or folder."""
        nodes = list(ast.walk(ast.parse(mutant.path.read_text("utf-8"))))
        around = [
            node
            for node in nodes
            if isinstance(node, ast.stmt) and node.lineno <= mutant.line <= node.end_lineno
        ]
        if any(isinstance(node, ast.FunctionDef) for node in around):
            lines = range(around[-1].lineno, around[-1].end_lineno + 1)
            return {test for line in lines for test in self.reach[mutant.path][line]}
        has_code = any(isinstance(node, ast.FunctionDef) for node in nodes)
        paths = [mutant.path] if has_code else mutant.path.parent.glob("*.py")
        return {test for path in paths for tests in self.reach[path].values() for test in tests}

    def ordered(self, mutant):
        """Put first the quickest case of each test, and the tests that have killed nearby."""
        spent, cost = Counter(), {}
        tests = sorted(self.reaching(mutant))
        random.Random(0).shuffle(tests)
        for test in tests:
            function = test.partition("[")[0]
            spent[function] += self.seconds[test]
            near = sum(kills[function] for kills in self.kills.values())
            cost[test] = spent[function] / (1 + near + 10 * self.kills[mutant.path][function])
        return sorted(tests, key=cost.get)


class Runner:
    """A pytest plugin that runs some tests in order, until one fails or the time is up."""

    def __init__(self, tests, seconds, budget):
        self.tests, self.seconds, self.budget = tests, seconds, budget
        self.killer, self.passed = None, 0

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        # The signal ends a process that hangs. It counts CPU time, so a busy machine kills nothing.
        signal.setitimer(signal.ITIMER_PROF, 10 + 5 * self.seconds[item.nodeid])
        result = yield
        self.passed += 1
        if cpu_seconds() > self.budget:
            item.session.shouldstop = "out of time"
        return result

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.killer = report.nodeid

    def run(self):
        """Return the test that failed, if any, and the number that were run."""
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
        signal.setitimer(signal.ITIMER_PROF, 30)
        try:
            importlib.import_module("lpinf")
        except Exception:
            return "import lpinf", 0
        status = run_pytest(sorted({test.partition("::")[0] for test in self.tests}), self)
        if status != pytest.ExitCode.OK and not self.passed:
            return "the collection of the tests", 0
        return self.killer, self.passed


def rewrite(path, text):
    path.write_text(text, "utf-8")
    # Python would take a file of the same size and second for unchanged.
    py_compile.compile(str(path))


def judge(mutant, suite, budget):
    """Return a mutant's fate, and a few words on it."""
    tests, original = suite.ordered(mutant), mutant.path.read_text("utf-8")
    if not tests:
        return "survived", "as no test reaches it"
    rewrite(mutant.path, mutant.source())
    found = forked(Runner(tests, suite.seconds, budget).run)
    rewrite(mutant.path, original)
    if found is None:
        return "timed out", "or crashed"
    killer, count = found
    if killer is None:
        return "survived", f"{count} of {len(tests)} tests"
    suite.kills[mutant.path][killer.partition("[")[0]] += 1
    return "killed", f"by {killer}"


def enter_copy(folder):
    """Copy the project, and prepare this process to fork test runs there."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "_build")
    os.chdir(shutil.copytree(ROOT, folder, ignore=ignored))
    sys.path.insert(0, str(folder))
    os.environ |= {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}
    for name in LIBRARIES:
        importlib.import_module(name)
    # One failing example is enough: do not look for a simpler one.
    phases = hypothesis.Phase.explicit, hypothesis.Phase.generate
    hypothesis.settings.register_profile("no shrinking", phases=phases)
    hypothesis.settings.load_profile("no shrinking")


def main():
    options = parser(__doc__)
    options.add_argument("--mutants", type=int, default=120)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--only", type=int, nargs="+", help="the numbers of the mutants to run")
    options.add_argument(
        "--seconds", type=float, default=600, help="the CPU time after which a mutant has survived"
    )
    options.add_argument("--cache", type=Path, help="a folder to keep the lines that tests reach")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        cache = (arguments.cache or Path(folder)).resolve()
        cache.mkdir(exist_ok=True)
        enter_copy(Path(folder, "project").resolve())
        mutants, n_places = draw(arguments.mutants, arguments.seed)
        suite, fates = Suite(cache), Counter()
        for number in arguments.only or range(len(mutants)):
            fate, words = judge(mutants[number], suite, arguments.seconds)
            fates[fate] += 1
            print(f"{number} {fate} {words}: {mutants[number]}", flush=True)
        os.chdir(ROOT)
    names = ["killed", "timed out", "survived"]
    row = [f"{n_places:,}", fates.total(), *(fates[name] for name in names)]
    show("mutation", markdown(["places", "mutants", *names], [row]), arguments.publish)


if __name__ == "__main__":
    main()
