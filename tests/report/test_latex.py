import shutil
import subprocess

import pytest

from robustbf.report.latex import escaped
from robustbf.report.summary import summarise

LABEL = "Müller–Łukasz µ² ε Ω 波束 ά _a&b $x$ 5% #{~^}\\ <|> -- [1]\n"  # noqa: RUF001


@pytest.fixture
def tex(tmp_path, monkeypatch):
    monkeypatch.setattr("robustbf.report.summary._draw", lambda *_: None)

    def rows():
        summarise(tmp_path)
        lines = (tmp_path / "summary.tex").read_text(encoding="ascii").splitlines()
        return [line.removesuffix(r" \\").split(" & ") for line in lines if " & " in line]

    return rows


def test_a_column_for_each_solver_with_the_best_in_bold(store, tex):
    store("ascent", [2, 2 + 1e-15], snr_db=5)
    store("ascent", [3, 5], snr_db=10)
    store("blrbf", [2.0001, 2.0001], snr_db=5)
    store("loud.npy", [9, 9], snr_db=5, columns={"status": ["over_budget"] * 2})
    store("wmmse", [9e-16, 0], snr_db=10)
    assert tex()[:3] == [
        ["SNR (dB)", "Ascent", "BLRBF", "loud.npy", "WMMSE"],
        ["5", r"\textbf{2.000}", r"\textbf{2.000}", "9.000$^*$", "--"],
        ["10", r"\textbf{4.000} $\pm$ 12.706", "--", "--", "0.000"],
    ]


def test_the_least_median_power_is_the_best(store, tex):
    job = {"objective": "min_power", "min_sinr_db": 3}
    store("ascent", [10, 10, None], columns={"bound": [1, 1, 1], "gap": [9, 9, 9]}, **job)
    store("mrt", [1, None, None], **job)
    store("rzf", [100, 100, 100], **job)
    head, row, _ = tex()
    assert head[1:] == ["Ascent", "MRT", "RZF", "Bound"]
    assert row[1:] == [r"\textbf{10.00} (2/3)", "infeasible (1/3)", "20.00 (3/3)", "0.00"]


def test_a_label_is_text():
    assert escaped("2.10 é ß µ ≥ 波 +/- a--b") == (
        r"2.10 \'{e} \ss{} $\mu$ $\geq$ {[}U+6CE2{]} +/- a-{}-b"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles(store, tex, tmp_path):
    job = {"objective": "min_power", "min_rate": [1, 2]}
    store("a.py:f", [0.1], label=LABEL + "".join(map(chr, range(0x80, 0x400))), **job)
    store("b.py:f", [0.01], label="[*", columns={"status": ["over_budget"]}, **job)
    assert len(tex()[0]) == 3
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{summary}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-500:]
