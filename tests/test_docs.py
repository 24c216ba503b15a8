"""The examples in the docs run, and do what they say."""

import doctest
import re
import runpy
import shlex
from dataclasses import asdict, fields
from pathlib import Path

import pytest
import torch
from helpers import ROOT, TINY, rayleigh_problem

import robustbf
from robustbf.api import driver, scores
from robustbf.experiment.config.schema import JobConfig
from robustbf.files.runs import read_rows

FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
DECIMAL = re.compile(r"\d+\.\d+")


def blocks(page, language):
    found = FENCE.findall((ROOT / page).read_text(encoding="utf-8"))
    return [code for kind, code in found if kind == language]


def executed(*sources):
    names = {}
    for source in sources:
        exec(source, names)
    return names


def prose(path):
    return FENCE.sub("", path.read_text(encoding="utf-8"))


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_resolve():
    broken = []
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        text = re.sub(r"`[^`\n]*`|\$[^$\n]*\$", "", prose(page))
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken, "\n".join(broken)


def test_the_tutorial(cli, undrawn, capsys):
    found = executed(*blocks("docs/tutorial.md", "python"))
    printed, shown = capsys.readouterr().out, "".join(blocks("docs/tutorial.md", "text"))
    assert DECIMAL.sub("#", printed) == DECIMAL.sub("#", shown)
    # Rounding on another machine can lead a realization to another local optimum.
    numbers = [list(map(float, DECIMAL.findall(text))) for text in (printed, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.05)
    assert Path("tutorial.png").read_bytes().startswith(b"\x89PNG")

    nominal, wmmse, robust = found["curves"].values()
    assert 0.6 < 1 - wmmse[-1] / nominal[-1] < 2 / 3
    assert robust[-1] / wmmse[-1] == pytest.approx(1.19, abs=0.01)
    assert wmmse[0] < robust[0] < 1.02 * wmmse[0]
    assert max(wmmse[-1] - wmmse[-2], robust[-1] - robust[-2]) < 0.1 * (nominal[-1] - nominal[-2])

    (command,) = blocks("docs/tutorial.md", "sh")
    assert cli(*shlex.split(command)[1:], "logger=none").code == 0
    rows = read_rows(Path("tutorial/summary.csv"))
    assert [row["wsr_mean"] for row in rows] == pytest.approx(robust + wmmse, rel=1e-3)


def test_scoring_ones_own_beams():
    found = runpy.run_path(f"{ROOT}/docs/examples/score_beams.py")
    assert found["guaranteed"] < found["promised"] and found["improved"] > found["guaranteed"]


def test_training_a_network():
    found = runpy.run_path(f"{ROOT}/docs/examples/train_network.py")
    assert found["rates"]["untrained"] < found["rates"]["wmmse"] < found["rates"]["learned"]


def test_joint_transmission():
    found = runpy.run_path(f"{ROOT}/docs/examples/joint_transmission.py")
    assert found["spent"].max() <= found["POWER"] * (1 + 1e-12)
    assert (found["solution"].value > found["baseline"].value).all()


def test_trading_rate_for_the_cramer_rao_bound():
    found = runpy.run_path(f"{ROOT}/docs/examples/cramer_rao.py")
    crb, least, solutions = found["crb"], found["LEAST"], found["trade_off"]
    for factor, solution in solutions.items():
        assert crb(solution.v).flatten().tolist() == pytest.approx([factor * least] * 4, rel=0.01)
    assert (torch.stack([x.wsr for x in solutions.values()]).diff(dim=0) > 0).all()
    assert (crb(found["sharpest"].v) > least * (1 - 1e-9)).all()


def test_the_sensing_example():
    found = executed(*blocks("docs/sensing.md", "python"))
    assert (found["problem"].gains(found["solution"].v) >= 15).all()
    assert found["solution"].missed == [""] * 4


def test_the_cell_free_example():
    solution = executed(*blocks("docs/cell-free.md", "python"))["solution"]
    assert (solution.value > 1).all() and (solution.wsr_upper < 1.005 * solution.wsr).all()


def test_the_outage_example():
    missed = executed(*blocks("docs/gaussian.md", "python"))["missed"]
    assert (missed - 0.05).abs().max() < 0.01


def test_the_surface_example():
    found = executed(*blocks("docs/designs.md", "python"))
    again = robustbf.worst_case(found["fixed"], found["solution"].v).wsr
    assert torch.equal(found["solution"].wsr, again)


def test_moving_the_antennas():
    found = runpy.run_path(f"{ROOT}/docs/examples/movable_antennas.py", run_name="__main__")
    assert found["moved"].wsr.mean() > 1.15 * found["fixed"].wsr.mean()


@pytest.mark.parametrize("module", [scores, driver])
def test_docstring_examples(module):
    outcome = doctest.testmod(module, extraglobs={"torch": torch})
    assert outcome.attempted and not outcome.failed


def test_the_readme_example():
    names = executed(*blocks("README.md", "python"))
    assert (names["worst"].wsr - names["solution"].wsr).abs().max() < 1e-9


def test_the_readme_function_in_numpy(cli, undrawn, tmp_path):
    (source,) = blocks("README.md", "py")
    (tmp_path / "mine.py").write_text(source)
    assert cli(*TINY, "solver=mine.py:design", "hydra.run.dir=run").code == 0
    run = robustbf.load_run("run")
    assert "torch." not in source and {row["status"] for row in run.results} == {"given"}
    assert run.problem().load(run.v[0]).numpy() == pytest.approx(1)


def test_the_function_that_yields():
    names = executed(*blocks("docs/configuration.md", "py"))
    solution = robustbf.solve(rayleigh_problem(2), names["climb"], steps=5)
    assert len(solution.history) == 5 and set(solution.status_names) == {"given"}
    assert solution.history[-1].sum() > solution.history[0].sum()


def test_every_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    assert not [item.name for item in fields(JobConfig) if f"`{item.name}`" not in text]


def test_every_setting_is_documented():
    text = (ROOT / "docs/solvers.md").read_text() + (ROOT / "docs/distributed.md").read_text()
    settings = {
        key for method in robustbf.SOLVERS.values() for key in asdict(method.settings_type())
    }
    assert not {key for key in settings if f"`{key}`" not in text}
