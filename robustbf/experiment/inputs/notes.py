"""What a run or a sweep says about its inputs, so that a misreading shows."""

import contextlib
import re
from collections.abc import Collection
from pathlib import Path

import torch
from torch import Tensor

from robustbf.base.defaults import WORST_CASE
from robustbf.base.refusals import InputError
from robustbf.channels.drop import Drop
from robustbf.experiment.config.schema import ArrayFile, JobConfig, OwnScenario, System
from robustbf.experiment.inputs.links import from_own_bs, link_norms, link_snrs_db
from robustbf.files.records import PARAMETER_KEYS, RECORD, read_record
from robustbf.files.runs import is_own_objective
from robustbf.problem import Problem, objective_kind

# Hydra composes this system where none is chosen.
DEFAULT_SYSTEM = (3, 3, 4)
SIZE_KEYS = {"cell": "cells", "bs": "cells", "user": "users", "antenna": "antennas"}
SIZE_KEYS |= {"rx": "receive_antennas", "ap": "access_points", "element": "elements"}


def given_sizes(config: JobConfig) -> dict[str, int]:
    """By axis name. A default says nothing about a file, so it never splits a stacked axis."""
    sizes, defaults = vars(config.system), vars(System(*DEFAULT_SYSTEM))
    return {axis: sizes[key] for axis, key in SIZE_KEYS.items() if sizes[key] != defaults[key]}


def config_notes(config: JobConfig, overridden: Collection[str]) -> list[str]:
    """Settings that others make idle."""
    notes = []
    if "eps" in overridden and config.eps_mode in ("outage", "tuned"):
        notes.append(f"Warning: eps= has no effect: eps_mode={config.eps_mode} chooses the radius.")
    if config.eps_mode == "tuned":
        notes.append(
            "A tuned radius only approximates Gaussian errors, and its outage is that of all users "
            "at once.\nFor each user's exact rate, take rate=outage or rate=mean."
        )
    if config.rate != WORST_CASE and config.solver["name"] == "ascent":
        default = f"With rate={config.rate} the default solver is ascent: blrbf needs a worst case."
        notes += [default] * ("solver" not in overridden)
    if config.rate == "outage" and config.draws * config.outage < 1:
        notes.append(
            f"Warning: {config.draws} draws cannot show an outage of {config.outage:g}. The Monte "
            "Carlo figures need more; the outage rates need none."
        )
    if not is_own_objective(config.objective):  # a function may read any of them
        notes += [
            f"Warning: {key}= has no effect with objective={config.objective}."
            for key in PARAMETER_KEYS
            if getattr(config, key, None) is not None
            and key.removesuffix("_dbm") not in objective_kind(config.objective).parameters()
        ]
    if "channel.power" in overridden and (config.power, config.power_dbm) != (None, None):
        notes.append("Warning: channel.power= has no effect: power or power_dbm replaces it.")
    if isinstance(config.channel, OwnScenario) and any(x.startswith("system") for x in overridden):
        notes.append("Warning: the channel function gives the sizes, whatever system= says.")
    if not isinstance(config.channel, ArrayFile):
        return notes
    words = re.findall(r"\w+(?=\s*\*)|(?<=\*)\s*\w+", str(config.channel.axes))
    splitting = [f"system.{SIZE_KEYS[x]}" for x in map(str.strip, words) if x in SIZE_KEYS]
    sizes = "system", *["seed"] * (config.error_variance is None)
    used = "system.streams", "system.access_points", *splitting, *["system"] * bool(splitting)
    idle = [name for name in overridden if name.partition(".")[0] in sizes and name not in used]
    if not (idle or splitting) and tuple(vars(config.system).values())[:3] != DEFAULT_SYSTEM:
        idle = ["system"]
    but = {"system": ", but for its number of access points"} if config.system.access_points else {}
    return notes + [
        f"Warning: {name}= has no effect with channel=file{but.get(name, '')}: the file gives the "
        "channels and their size."
        for name in idle
    ]


def scenario_notes(config: JobConfig, drop: Drop) -> list[str]:
    users, pilots = drop.pilots[0].numel(), len(drop.pilots[0].unique())
    sharing = "so their estimates are contaminated" if pilots < users else "so none is shared"
    notes = [
        f"Channels: {config.channel.name}, seed {config.seed}, on {drop.area[0]:.4g} m x "
        f"{drop.area[1]:.4g} m with wrap-around",
        f"  {users} user(s) send {pilots} pilot(s), {sharing}",
    ]
    if config.rate == WORST_CASE:
        notes.append("  eps counts standard deviations of each link's estimation error")
    if (config.noise, config.noise_dbm) != (None, None):
        notes.append(
            "  noise or noise_dbm sets only the users' noise; the pilots keep "
            f"channel.noise_dbm={config.channel.noise_dbm:g}"
        )
    return notes


def doubt_notes(doubts: Collection[str]) -> list[str]:
    """The other ways in which a file may be meant."""
    return [f"Warning: {doubt}" for doubt in doubts]


def mixed_versions(sweep: Path) -> list[str]:
    """A sweep that resumes only some of a function's jobs leaves the others as they were."""
    hashes: dict[tuple[str, str], set[str]] = {}
    for path in sweep.glob(f"*/{RECORD}"):
        with contextlib.suppress(InputError):
            record = read_record(path.parent)
            # An own channel is first, and constraints and an objective last. The summary has those.
            last = len(record.keys() & {"constraints_files", "objective_files"})
            solvers = slice(int("channel_files" in record), -last or None)
            for files in (*record.get("sources", [])[solvers], *record.get("files", [])[solvers]):
                for name, digest in files.items():
                    hashes.setdefault((record["config"]["solver"]["name"], name), set()).add(digest)
    return [
        f"Warning: the runs of {solver} in this folder used different versions of {name}. "
        "Run all of its jobs again to bring them up to date."
        for (solver, name), found in sorted(hashes.items())
        if len(found) > 1
    ]


def _access_point_notes(problem: Problem) -> list[str]:
    if not isinstance(problem.serving, Tensor):
        return []
    sizes, count = problem.serving.sum(-1)[problem.weights > 0].tolist() or [0], problem.blocks
    served = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    return [
        f"  each BS is {count} access point(s) of {problem.shape[-1] // count} antenna(s), and "
        f"{served} of them serve each user",
        "  the power or SNR, and the errors, are those of each access point",
    ]


def _unreached(problem: Problem, norm: Tensor, eps: Tensor, realizations: int) -> str | None:
    """Of a user whose rate must be 0. `norm` and `eps` are those of its serving links."""
    lost = (norm <= eps).all(-1) & (problem.weights > 0)
    snrs = len(lost) // realizations  # each realization has a row for each SNR
    if not lost.any():
        return None
    row, cell, user = lost[::snrs].nonzero()[0].tolist()
    reached, count = norm[row * snrs, cell, user].any(), int(lost[::snrs].flatten(1).any(1).sum())
    return (
        f"Warning: {'an error within eps can cut off' if reached else 'no path reaches'} user "
        f"{user} of cell {cell} in realization {row} (counting from 0), so "
        f"{problem.objective_name} is 0 whatever the beams. {count} of {realizations} "
        "realization(s) have such a user. A weight of 0 leaves a user out."
    )


def problem_notes(problem: Problem, realizations: int, eps_mode: str, balls: bool) -> list[str]:
    """`balls`: whether eps is in the units of the channels, with no shape for the errors."""
    design, elements = problem.design, problem.elements
    problem = problem.at(problem.first_variables())
    snr = link_snrs_db(problem)
    span = f"{snr.min():.1f} to {snr.max():.1f} dB" if len(snr) else "none: every link is 0"
    _, cells, users, _, *receive, antennas = problem.h.shape
    sizes = f"{cells} cell(s), {users} user(s) per cell, {antennas} antenna(s)"
    sizes += "".join(f", {r} receive antenna(s), {problem.streams} stream(s)" for r in receive)
    sizes += f", {elements} element(s)" * (elements > 0)
    moves = design is not None and design.moves_channels
    first = (" at random phases" if elements else " at the first variables") * moves
    notes = [
        f"  {realizations} realization(s), {sizes}",
        *_access_point_notes(problem),
        f"  per-link SNR, power |h|^2 / noise{first}: {span}",
    ]
    norm, eps = (from_own_bs(x) * problem.serving for x in (link_norms(problem), problem.eps))
    if problem.error_variance is not None:  # a Gaussian error carries signal too
        norm = norm + from_own_bs(problem.error_variance).sqrt() * problem.serving
    if eps_mode == "tuned":  # the radius is yet to be chosen, and may be 0
        eps = torch.zeros_like(eps)
    dead = ((norm <= eps).all(-1) | (problem.weights == 0)).flatten(1).all(1)
    if moves:  # other variables may yet reach every user
        cure = " With path loss, use eps_mode=relative." * (eps_mode == "absolute")
        where = f"in {int(dead.sum())} of {len(dead)} problems"
        cut_off = f"Warning:{first}, an error can cut off every user {where}.{cure}"
        return [*notes, cut_off] if dead.any() and balls else notes
    if dead.any() and balls:
        if not problem.weights[dead].any():
            cause = "every weight is 0."
        elif not (norm * problem.weights[..., None])[dead].any():
            cause = "every serving link is 0. Check the channels and their axes."
        elif eps_mode == "outage":
            cause = "the radius for this outage can cancel each serving link. Check error_variance."
        elif eps_mode == "relative":
            cause = "a relative eps of 1 or more can cancel a link. Use one below 1."
        else:
            cause = (
                f"eps (up to {eps[dead].max():.3g}) is at least the norm of each serving link (up "
                f"to {norm[dead].max():.3g}). With path loss, use eps_mode=relative, with eps "
                "below 1."
            )
        which = "" if dead.all() else f" in {int(dead.sum())} of {len(dead)} problems"
        notes.append(f"Warning: every rate must be zero{which}: {cause}")
    elif problem.objective_kind.fair and (
        lost := _unreached(problem, norm, eps * balls, realizations)
    ):
        notes.append(lost)
    elif len(snr) and snr.max() < -40:
        notes.append(
            "Warning: every link is below -40 dB, so rates are near zero. snr_db is power over "
            "noise before path loss; give power_dbm= and noise_dbm= instead."
        )
    return notes
