"""`make claims`: the measurements behind docs/paper.md that the four figures do not show."""

import argparse
import time
from typing import Any

import torch

from robustbf import Problem, Solution, rayleigh, solve
from robustbf.report.tables.text import table

EPS = 0.1
LONG: dict[str, Any] = {"max_iterations": 1000}  # so that no run is cut short
STARTS = {"our start": None, "random beams": "random"}


def m3k3n4(batch: int, snr_db: float) -> Problem:
    return Problem(rayleigh(batch, 3, 3, 4), EPS, 10 ** (snr_db / 10))


def as_printed(batch: int) -> str:
    lines = []
    for snr_db in (10, 20, 30):
        problem = m3k3n4(batch, snr_db)
        printed = solve(problem, "blrbf_paper")
        figures = {"its own f(V, Delta)": printed.diagnostics["own_objective"]}
        figures["its worst case"] = printed.wsr
        figures |= {name: solve(problem, name).wsr for name in ("wmmse", "blrbf")}
        figures["blrbf, random start"] = solve(problem, "blrbf", start="random").wsr
        lines.append({"SNR (dB)": str(snr_db)} | {k: f"{x.mean():.2f}" for k, x in figures.items()})
    return table(lines)


def stored_cuts(batch: int, start: str | None) -> str:
    problem, lines = m3k3n4(batch, 20), []
    for k_pre in (1, 2, 5):
        line = {"k_pre": str(k_pre)}
        for name, max_cuts in (("newest cut only", 1), ("default pool", None)):
            solution = solve(problem, "blrbf", start=start, k_pre=k_pre, max_cuts=max_cuts, **LONG)
            line[name] = f"{solution.wsr.mean():.3f} in {solution.iterations.double().mean():.0f}"
        lines.append(line)
    return table(lines)


def iterations_to(solution: Solution, level: torch.Tensor) -> str:
    """When the mean of the best rates so far first reaches `level`."""
    reached = solution.history.cummax(0).values.mean(1) >= level
    return str(int(solution.history_steps[reached][0])) if reached.any() else "never"


def ablation(batch: int, start: str | None) -> str:
    cases: list[tuple[str, dict[str, Any]]] = [
        ("blrbf", {}),
        ("blrbf", {"step": 0.015}),
        ("bladrbf", {}),
        ("bladrbf", {"graph": "complete"}),
        ("bladrbf", {"loss": 0.3}),
        ("bladrbf", {"share_cuts": False}),
        ("bladrbf", {"share_beams": False}),
        ("bladrbf", {"share_cuts": False, "share_beams": False}),
        ("bladrbf", {"step_ratio": 1.0}),
    ]
    problem, lines, central = m3k3n4(batch, 20), [], None
    for solver, settings in cases:
        began = time.perf_counter()
        solution = solve(problem, solver, start=start, k_pre=5, score_every=1, **LONG, **settings)
        seconds, central = time.perf_counter() - began, central or solution
        first, end = central.history[0].mean(), central.wsr.mean()
        spread = solution.diagnostics.get("disagreement")
        lines.append(
            {
                "solver": " ".join([solver, *(f"{k}={x}" for k, x in settings.items())]),
                "final over blrbf": f"{solution.wsr.mean() / end:.4f}",
                "iterations to 90% of its gain": iterations_to(solution, end - 0.1 * (end - first)),
                "to 99%": iterations_to(solution, end - 0.01 * (end - first)),
                "worst disagreement": "" if spread is None else f"{spread.max():.3%}",
                "seconds": f"{seconds:.2f}",
            }
        )
    return table(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", type=int, default=32)
    batch = parser.parse_args().batch
    print(f"m3k3n4, eps {EPS}, means over {batch} realizations in bit/s/Hz")
    print("\nAlgorithm 1 as printed", as_printed(batch), sep="\n")
    for name, start in STARTS.items():
        print(f"\nblrbf at 20 dB from {name}: rate, and iterations")
        print(stored_cuts(batch, start))
        print(f"\nBLADRBF at 20 dB with k_pre=5, from {name}", ablation(batch, start), sep="\n")


if __name__ == "__main__":
    main()
