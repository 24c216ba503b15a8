"""The kind of a problem stays behind the core's interfaces, and a new kind needs no more."""

import ast
import inspect
import re
from dataclasses import dataclass, replace

import pytest
import torch
from helpers import ROOT, rayleigh_problem

from robustbf import InputError, certify, solve, uncertainty, worst_case
from robustbf.optimise import method
from robustbf.optimise.ascent import climbed
from robustbf.optimise.autograd import objective_slopes
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.problem import OBJECTIVES, objectives, oracle
from robustbf.problem.streams.private import Streams
from robustbf.solvers.registry import SOLVERS
from robustbf.solvers.starts.linear import rzf

KINDS = {
    name
    for module, base in ((objectives, objectives.Objective), (uncertainty, uncertainty.Bounded))
    for name, x in vars(module).items()
    if isinstance(x, type) and issubclass(x, base) and not inspect.isabstract(x)  # no protocol
}
TELLTALES = {"receive", "receive_antennas", "error_shape"}


def questions(source):
    """The lines on which a test or a branch looks at the kind of a problem."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare | ast.pattern):
            asked = [node]
        elif isinstance(node, ast.If | ast.IfExp | ast.While):
            asked = [node.test]
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            asked = node.args[1:]
        else:
            continue
        parts = [x for each in asked for x in ast.walk(each)]
        keys = {id(x.slice) for x in parts if isinstance(x, ast.Subscript)}  # of a column
        for x in parts:
            if (
                (
                    isinstance(x, ast.Constant)
                    and x.value in objectives.FEATURES
                    and id(x) not in keys
                )
                or (isinstance(x, ast.Name) and x.id in KINDS)
                or (
                    isinstance(x, ast.Attribute)
                    and x.attr in TELLTALES
                    and re.search("problem|part|scaled|errors", ast.unparse(x.value))
                )
            ):
                yield node.lineno


@pytest.mark.parametrize(
    "source",
    [
        "a = goal.name == 'max_min'",
        "a = name in ('wsr', 'proportional')",
        "match name:\n case 'min_power': pass",
        "a = isinstance(problem.errors, Ellipsoid)",
        "a = kind is MaxMin",
        "a = 1 if problem.errors.receive > 1 else 2",
        "if problem.error_shape is None: pass",
    ],
)
def test_such_a_question_is_noticed(source):
    assert list(questions(source))


def test_only_the_problem_and_the_starts_ask_for_a_kind():
    package = ROOT / "robustbf"
    found = [
        f"{path.relative_to(package)}:{line}"
        for path in package.rglob("*.py")
        if not {"problem", "uncertainty", "starts"} & {*path.relative_to(package).parts}
        for line in questions(path.read_text())
    ]
    assert not found


def test_no_part_of_the_core_is_probed_for_its_attributes():
    folders = "uncertainty", "problem/streams", "optimise", "proofs", "solvers"
    paths = [path for x in folders for path in (ROOT / "robustbf" / x).rglob("*.py")]
    probe = re.compile(r"hasattr\(|getattr\([^()]*[\"']|__getattr__")
    assert len(paths) > 50 and not [x.name for x in paths if probe.search(x.read_text())]


def test_energy_efficiency_is_known_to_its_file_and_the_registry_alone():
    paths = (ROOT / "robustbf").rglob("*.py")
    naming = {x.name for x in paths if re.search("EnergyEfficiency", x.read_text())}
    assert naming == {"energy_efficiency.py", "__init__.py"}


@pytest.mark.parametrize("name", ["wsr", "proportional", "min_power"])
def test_a_power_mean_has_the_slopes_of_its_value(name):
    weights = torch.tensor([[1.0, 2.0], [0.5, 3.0]])
    problem = rayleigh_problem(3, (2, 2, 4), objective=name, weights=weights, min_rate=0.1)
    problem = problem.replace(power=[100.0, 30.0]).scaled().without_targets()
    v = rzf(problem)
    rates = oracle.rates(problem, v)
    closed = Lagrangian.at(problem, v, rates).slopes(problem, rates, v)
    value, prices, gradient = objective_slopes(problem, rates, v)
    size = value.abs()
    torch.testing.assert_close(closed.prices, prices / size[:, None], rtol=1e-4, atol=0)
    torch.testing.assert_close(closed.gradient, gradient / size.view(-1, 1, 1, 1))


def test_the_objective_that_the_architecture_page_adds(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text()
    names = {}
    exec(re.search(r'```python\n(""".*?)```', page, re.DOTALL)[1], names)
    kind = names["HarmonicMean"]
    monkeypatch.setitem(OBJECTIVES, kind.name, kind)
    for solver in ("ascent", "blrbf"):
        monkeypatch.setattr(SOLVERS[solver], "supports", method.EVERYTHING | {kind.name})
    problem = rayleigh_problem(3, (2, 2, 4), objective=kind.name)
    rivals = [solve(problem.replace(objective=x), "ascent").v for x in ("max_min", "proportional")]
    best = torch.stack([worst_case(problem, v).value for v in rivals]).amax(0)
    for solver in ("ascent", "blrbf"):
        found = solve(problem, solver)
        torch.testing.assert_close(found.value, 1 / (1 / found.rates).mean((1, 2)))
        assert (found.value > best).all()
    with pytest.raises(InputError, match=kind.name):
        certify(problem, found)


@dataclass(frozen=True)
class FirstAntennas(Streams):
    isotropic = False

    def confined(self, v):
        return v * (torch.arange(v.shape[-1]) < 3)

    def inverse(self, matrix):
        return torch.nn.functional.pad(super().inverse(matrix[..., :3, :3]), (0, 2, 0, 2))


def test_streams_that_keep_to_some_antennas_need_no_change_in_the_ascent(backend):
    whole = rayleigh_problem(3, (1, 2, 5), snr_db=10)
    problem = replace(whole.scaled(), streams=FirstAntennas())
    found = climbed(problem, rzf(problem))
    assert not found.v[..., 3:].any()
    smaller = climbed(whole.replace(h=whole.h[..., :3]).scaled(), rzf(problem)[..., :3].clone())
    torch.testing.assert_close(found.value, smaller.value, rtol=1e-3, atol=0)
