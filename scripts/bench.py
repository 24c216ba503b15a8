"""`make bench`: rate, time and memory of every solver, and how they scale, in one run."""

import argparse
import platform
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from benchmark import conic_peer, picture, ratios
from benchmark.bisection import certificates
from benchmark.cell_free import access_points
from benchmark.designs import designs
from benchmark.device import device
from benchmark.gaussian import gaussian_errors
from benchmark.growth import growth
from benchmark.measure import NUMPY, Case, measure
from benchmark.sensing import sensing
from benchmark.start_up import start_up
from benchmark.waiting import waiting

from robustbf.channels.sionna import sionna_channels
from robustbf.files.runs import Row, write_rows
from robustbf.files.writing import atomic
from robustbf.report.tables.text import table

FAST = ["search", "ascent", "blrbf", "wmmse", "rzf", "mrt"]
SLOW = ["sdp", "blrbf_paper", NUMPY]  # these get the first realizations only
SHARED = 32
DRAWN = "m3k3n4"  # the largest system that `sdp` solves
SYSTEMS = {
    "m2k2n2": (Case("", (2, 2, 2), 256), [*FAST, "bladrbf", *SLOW]),
    "m3k3n4": (Case("", (3, 3, 4), 256), [*FAST, "bladrbf", *SLOW]),
    "m4k10n64": (Case("", (4, 10, 64), 10), [*FAST, "bladrbf", NUMPY]),
    "UMi": (Case("", (3, 4, 8), 32), FAST),
    "m19k10n8": (Case("", (19, 10, 8), 2, snr_db=20), FAST),
}
PARTS = {
    "waiting": waiting,
    "scaling": ratios.scaling,
    "start_up": start_up,
    "throughput": ratios.throughput,
    "growth": growth,
    "objectives": ratios.objectives,
    "conic_peer": conic_peer.least_power,
    "proofs": ratios.proofs,
    "mimo": ratios.mimo,
    "cell_free": access_points,
    "rate_splitting": ratios.rate_splitting,
    "certificates": certificates,
    "gaussian": gaussian_errors,
    "designs": designs,
    "sensing": sensing,
    "device": device,
}


def compare(system: str) -> list[Row]:
    """The solvers on one system. Rates are means over the realizations that all have solved."""
    case, solvers = SYSTEMS[system]
    shared = min(case.batch, SHARED)
    with tempfile.TemporaryDirectory() as folder:
        if system == "UMi":
            case = replace(case, drops=f"{folder}/drops.npy")
            np.save(f"{folder}/drops.npy", sionna_channels(case.batch, *case.size))
        cases = [
            replace(case, solver=name, batch=shared if name in SLOW else case.batch)
            for name in solvers
        ]
        results = dict(zip(solvers, measure(*cases), strict=True))
    rows = []
    for solver, found in results.items():
        row: Row = {"system": system, "solver": solver, "batch": len(found.value)}
        if found.finished:
            row |= {"wsr": np.mean(found.value[:shared]), "ms": 1e3 * found.seconds}
            row |= {"peak_mb": found.peak_mb, "working_mb": found.working_mb}
        if found.finished and (sdp := results.get("sdp")) and sdp.finished:
            row["wsr_over_sdp"] = row["wsr"] / np.mean(sdp.value)
            row["speed_over_sdp"] = sdp.seconds / found.seconds
            row["peak_over_sdp"] = found.peak_mb / sdp.peak_mb
        rows.append(row)
    return rows


def text(rows: list[Row]) -> str:
    forms = {"wsr": ".3f", "ms": ",.2f", "peak_mb": ".0f", "working_mb": ".0f"}
    forms |= {"wsr_over_sdp": ".4f", "speed_over_sdp": ",.1f", "peak_over_sdp": ".2f"}
    lines = []
    for row in rows:
        line = {name: str(row[name]) for name in ("system", "solver", "batch")}
        line |= {
            name: format(row[name], form) if name in row else "" for name, form in forms.items()
        }
        lines.append(line | {"wsr": line["wsr"] or "time limit"})
    return table(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"))
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    parts = [f"{platform.machine()}, {torch.get_num_threads()} threads, torch {torch.__version__}"]

    def keep(part: str) -> None:
        """Save as we go, so that a run that is stopped keeps its finished tables."""
        parts.append(part)
        with atomic(arguments.out / "bench.txt", "w") as stream:
            stream.write("\n\n".join(parts) + "\n")

    rows: list[Row] = []
    for system in arguments.systems:
        print(system, flush=True)
        rows += compare(system)
    if rows:
        write_rows(arguments.out / "bench.csv", rows)
        drawn = DRAWN if DRAWN in arguments.systems else arguments.systems[0]
        picture.draw([row for row in rows if row["system"] == drawn], arguments.out / "bench")
        keep(text(rows))
    for part in arguments.parts:
        print(part, flush=True)
        keep(table([{part: name, "value": f"{x:.6g}"} for name, x in PARTS[part]().items()]))
    print("", *parts, f"Results: {arguments.out}", sep="\n\n")


if __name__ == "__main__":
    main()
