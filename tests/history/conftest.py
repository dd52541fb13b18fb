import pytest

from agent.history import alarms, delivery, store
from tests.support.influx import InfluxDB


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(store, "COMMIT_SECONDS", 0.03)
    monkeypatch.setattr(store, "SEND_SECONDS", 0.02)
    monkeypatch.setattr(delivery, "FIRST_PAUSE", 0.02)
    monkeypatch.setattr(delivery, "LONGEST_PAUSE", 0.1)
    monkeypatch.setattr(delivery, "ALARM_SECONDS", 0)
    monkeypatch.setattr(alarms, "SETTLE_SECONDS", 0.05)


@pytest.fixture
def influx(tmp_path):
    with InfluxDB(tmp_path / "influx") as server:
        yield server


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"
