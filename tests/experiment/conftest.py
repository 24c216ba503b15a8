import itertools
import multiprocessing
import os
import signal

import numpy as np
import pytest
from hydra._internal.hydra import Hydra


@pytest.fixture(autouse=True)
def composed_once(monkeypatch):
    """Hydra composes each config twice, first only to see whether a file asks for a sweep."""
    get_mode = Hydra.get_mode

    def unless_no_file_can(self, config_name, overrides):
        asks = any(x.startswith(("experiment=", "hydra.mode=")) for x in overrides)
        return get_mode(self, config_name, overrides) if asks else None

    monkeypatch.setattr(Hydra, "get_mode", unless_no_file_can)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("robustbf.report.summary._draw", lambda *_: None)
    monkeypatch.setattr("robustbf.experiment.run.runner.run_figure", lambda *_: None)


@pytest.fixture
def killed(cli):
    """Run the application in a forked child, which SIGKILL ends while a job writes its solution."""

    def child(arguments, spared):
        savez, calls = np.savez, itertools.count()

        def dying(stream, **arrays):
            if next(calls) == spared:
                stream.write(b"PK half a file")
                stream.flush()
                os.kill(os.getpid(), signal.SIGKILL)
            savez(stream, **arrays)

        np.savez = dying
        cli(*arguments)

    def run(*arguments, spared=0):
        process = multiprocessing.get_context("fork").Process(None, child, args=(arguments, spared))
        process.start()
        process.join(120)
        code = process.exitcode
        process.kill()
        assert code == -signal.SIGKILL

    return run
