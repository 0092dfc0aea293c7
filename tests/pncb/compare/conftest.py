import pytest

from common.config.load import load_tables
from pncb.compare import run


@pytest.fixture
def edge_cell():
    def config(*overrides):
        relays = [{"name": "r1", "position": 450}, {"name": "r2", "position": 620}]
        return load_tables({"relay": relays, "ue": [{"name": "u1", "position": 900}]}, overrides)

    return config


@pytest.fixture
def short_warm_up(monkeypatch):
    monkeypatch.setitem(run.WARM_UP_SECONDS, "none", 0.2)
