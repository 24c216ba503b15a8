import gc
import signal
import sys
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_configure():
    gc.set_threshold(50_000)  # Hydra and the imports make small objects by the million


def pytest_collection_finish():
    """The libraries' objects live until the end, so searching them for garbage only takes time."""
    gc.freeze()


@pytest.fixture(params=["compiled", "torch"])
def backend(request, monkeypatch):
    monkeypatch.setenv("ROBUSTBF_KERNELS", "1" if request.param == "compiled" else "0")
    return request.param


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the application in this process, with `tmp_path` as the working directory."""
    from robustbf.experiment.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")  # so that it is restored
    handler = signal.getsignal(signal.SIGTERM)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["robustbf", *map(str, arguments)])
        code = 0
        try:
            main()
        except SystemExit as leaving:
            code = leaving.code
        return Outcome(code, *capsys.readouterr())

    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which is most of the time of a small run."""
    monkeypatch.setattr("robustbf.report.figures.plots.save", lambda figure, stem: None)
