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
