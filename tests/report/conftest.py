"""Runs that are written by hand, so that a test chooses every number and solves nothing."""

import itertools

import numpy as np
import pytest

from robustbf.files.records import write_record
from robustbf.files.runs import NONE, Run
from robustbf.optimise.status import Status
from robustbf.report.figures import plots

CONFIG = {"eps": 0.1, "eps_mode": "absolute", "snr_db": 10, "seed": 0, "plot": "rate"}
CONFIG |= {"power": None, "power_dbm": None, "channel": {"name": "rayleigh"}}


class Figures(dict):
    def curves(self, name="summary"):
        """The labelled lines of a figure's first axes."""
        lines = self[name].axes[0].lines
        return {line.get_label(): line for line in lines if not line.get_label().startswith("_")}

    def heights(self, name="summary"):
        return {label: line.get_ydata().tolist() for label, line in self.curves(name).items()}

    def legend(self, name="summary"):
        legend = self[name].axes[0].get_legend() or self[name].legends[0]
        return [text.get_text() for text in legend.get_texts()]


@pytest.fixture
def drawn(monkeypatch):
    """The figures by name, which are not rendered."""
    figures = Figures()
    monkeypatch.setattr(plots, "save", lambda figure, stem: figures.update({stem.name: figure}))
    return figures


@pytest.fixture
def no_cdf(monkeypatch):
    monkeypatch.setattr("robustbf.report.figures.curves.user_rates_figure", lambda *_: None)


@pytest.fixture
def store(tmp_path):
    """Writes a finished run of one link below `tmp_path`, and returns it with its config.

    A value of None is an infeasible realization, whose own value is a tempting 0.001.
    """
    numbers = itertools.count()

    def write(name, values, *, columns=(), history=None, seconds=NONE, state="finished", **keys):
        solver = {"name": name} | keys.pop("solver", {})
        config, batch = CONFIG | keys | {"solver": solver}, len(values)
        objective, label = keys.get("objective", "wsr"), keys.get("label", name)
        value = np.array([[0.001 if x is None else x for x in values]], float)
        snr_db = 134.0 if config["power_dbm"] else config["snr_db"]
        system = config.pop("system", "m1k1n1")
        shared = {"solver": label, "system": system, "eps": config["eps"], "snr_db": snr_db}
        shared |= {"eps_mode": config["eps_mode"], "objective": objective, "iterations": 1}
        rows = [
            shared
            | {"realization": b, "feasible": int(x is not None)}
            | {"status": "infeasible" if x is None else "converged"}
            | dict.fromkeys(("wsr", "nominal_wsr", "value"), value[0, b].item())
            | {key: column[b] for key, column in dict(columns).items()}
            for b, x in enumerate(values)
        ]
        history = value[None] if history is None else np.array(history, float)[:, None]
        ones = np.ones((1, batch, 1, 1))
        run = Run(
            solver=label,
            h=np.ones((batch, 1, 1, 1, 1), complex),
            eps=np.full((batch, 1, 1, 1), config["eps"]),
            snr_db=np.array([snr_db], float),
            power=ones[..., 0],
            noise=ones[0],
            weights=ones[0],
            v=ones[..., None] + 0j,
            sinr=value[..., None, None],
            status=np.array([[Status[row["status"].upper()] for row in rows]]),
            iterations=ones[..., 0, 0],
            history=history,
            history_steps=np.arange(len(history)),
            history_seconds=np.array(seconds, float),
            history_over_budget=np.zeros(history.shape, bool) if ":" in name else NONE,
            results=rows,
            objective=objective,
            min_rate=ones[0] * ("min_rate" in keys or "min_sinr_db" in keys),
            **dict.fromkeys(("wsr", "nominal_wsr", "value"), value),
        )
        folder = tmp_path / f"run{next(numbers)}"
        folder.mkdir()
        run.save(folder)
        write_record(folder, state, seconds=batch / 1000, config=config)
        return run, config

    return write
