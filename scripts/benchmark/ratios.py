"""How the solvers scale, and what the other kinds of problem cost. Each pair takes turns."""

from dataclasses import replace

import numpy as np

from benchmark.measure import Case, measure
from robustbf.base.defaults import MEMORY_MB

SMALL, LARGE, FAIR = (3, 3, 4), (4, 10, 64), (2, 2, 4)


def scaling() -> dict[str, float]:
    small, large = Case("blrbf", SMALL, 256), Case("blrbf", LARGE, 10)
    few, torch_alone = replace(small, batch=32), {"ROBUSTBF_KERNELS": "0"}
    base, alone, tenfold, compiled, plain = measure(
        small,
        replace(small, batch=1),
        replace(small, batch=2560),
        few,
        replace(few, environment=torch_alone),
    )
    big, many, wide = measure(large, replace(large, batch=100), replace(large, size=(4, 10, 640)))
    return {
        "blrbf, m3k3n4: time alone over time in a batch of 256": alone.seconds / base.seconds,
        "blrbf, m3k3n4: total time, batch 2560 over batch 256": 10 * tenfold.seconds / base.seconds,
        "blrbf, m4k10n64: total time, batch 100 over batch 10": 10 * many.seconds / big.seconds,
        "blrbf, m3k3n4, batch 2560: working memory over the budget": tenfold.working_mb / MEMORY_MB,
        "blrbf, m4k10n64, batch 100: working memory over the budget": many.working_mb / MEMORY_MB,
        "blrbf, m4k10n64: time with N = 640 over N = 64": wide.seconds / big.seconds,
        "blrbf, m3k3n4, batch 32: time in plain torch over kernels": plain.seconds
        / compiled.seconds,
    }


def throughput() -> dict[str, float]:
    """A large batch of a small system, and one large system."""
    batched, large = Case("blrbf", SMALL, 1024), Case("ascent", (16, 10, 100), 1)
    blrbf, ascent, sdp = measure(
        batched, replace(batched, solver="ascent"), replace(batched, solver="sdp", batch=32)
    )
    total, fair = measure(large, replace(large, parts={"objective": "max_min"}))
    return {
        "m3k3n4, batch 1,024: ms each for blrbf": 1e3 * blrbf.seconds,
        "m3k3n4, batch 1,024: ms each for ascent": 1e3 * ascent.seconds,
        "m3k3n4, batch 1,024: time of sdp over blrbf": sdp.seconds / blrbf.seconds,
        "m3k3n4, batch 1,024: time of sdp over ascent": sdp.seconds / ascent.seconds,
        "m16k10n100: seconds for ascent, sum-rate": total.seconds,
        "m16k10n100: seconds for ascent, max-min": fair.seconds,
    }


def objectives() -> dict[str, float]:
    """`ascent` and `blrbf` in a batch against `sdr`, which gains nothing from one."""
    cases = {
        "max-min, 10 dB": Case("ascent", FAIR, 4096, parts={"objective": "max_min"}),
        "least power, 2 bits, 30 dB": Case(
            "ascent", FAIR, 4096, snr_db=30, parts={"objective": "min_power", "min_rate": 2}
        ),
    }
    figures = {}
    for name, case in cases.items():
        ours = {solver: replace(case, solver=solver) for solver in ("ascent", "blrbf")}
        theirs, *found = measure(replace(case, solver="sdr", batch=32), *ours.values())
        for solver, x in zip(ours, found, strict=True):
            figures[f"m2k2n4, {name}: ms each for {solver}"] = 1e3 * x.seconds
            figures[f"m2k2n4, {name}: time of sdr over {solver}"] = theirs.seconds / x.seconds
            figures[f"m2k2n4, {name}: median value of {solver} over sdr"] = float(
                np.median(np.divide(x.value[:32], theirs.value))
            )
    (chunked,) = measure(replace(cases["max-min, 10 dB"], batch=40_960))
    return figures | {
        "max-min, batch 40,960: working memory over the budget": chunked.working_mb / MEMORY_MB
    }


def proofs() -> dict[str, float]:
    """Max-min with its proof, from small to large."""
    sizes, fair = {(2, 2, 4): 256, (1, 8, 16): 32, (4, 10, 64): 4, (19, 10, 8): 2}, "max_min"
    cases = [Case("ascent", s, b, snr_db=20, parts={"objective": fair}) for s, b in sizes.items()]
    figures = {}
    for case, found in zip(cases, measure(*cases), strict=True):
        name = "m{}k{}n{}, batch {}".format(*case.size, case.batch)
        figures[f"{name}: ms each"] = 1e3 * found.seconds
        figures[f"{name}: largest gap in %"] = 100 * max(found.gap)
    return figures


def mimo() -> dict[str, float]:
    streams, users = measure(Case("ascent", FAIR, 256, receive=2), Case("ascent", (2, 4, 4), 256))
    (large,) = measure(Case("ascent", (4, 8, 64), 1, receive=4))
    return {
        "ascent, batch 256: time of m2k2n4r2 over m2k4n4": streams.seconds / users.seconds,
        "ascent, m4k8n64r4: seconds each": large.seconds,
        "ascent, m4k8n64r4: working memory over the budget": large.working_mb / MEMORY_MB,
    }


def rate_splitting() -> dict[str, float]:
    """Beside the same problem without it, where the errors limit the rates."""
    figures = {}
    for size, objective in ((1, 3, 3), "max_min"), ((1, 4, 4), "wsr"), ((2, 2, 4), "max_min"):
        for solver in ("ascent", "blrbf"):
            case = Case(solver, size, 64, snr_db=30, parts={"objective": objective})
            plain, split = measure(case, replace(case, parts=case.parts | {"rate_splitting": True}))
            name = "{}, m{}k{}n{}, {}".format(solver, *size, objective)
            figures[f"{name}: ms each"] = 1e3 * split.seconds
            figures[f"{name}: time over no splitting"] = split.seconds / plain.seconds
            figures[f"{name}: value over no splitting"] = sum(split.value) / sum(plain.value)
    return figures
