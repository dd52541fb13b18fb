"""From signals and predictions to an outlook."""

import json
from datetime import timedelta

import numpy as np
import pytest

from models.days import HOUR
from models.errors import InputError
from models.operation.headers import LoadBeforeSag
from models.operation.supply import Supply
from models.prediction import Prediction
from models.state import State
from tests.support.sites import MIDNIGHT, small_site

CURVE = {"curve": [[9, 0], [12, 1]]}
HEADER = {"header": {"normal": 12, "deadband": 0.2, "gain": 5}}


class Feed:
    """Shows a Supply one signal five times a second. The steam's capacity is 30."""

    def __init__(self, steam, time_scale=1.0, **changes):
        self.supply = Supply(small_site(utilities={"steam": steam}, **changes), time_scale)
        self.time, self.random = MIDNIGHT, np.random.default_rng(0)
        self.show(12, 1)

    def show(self, signal, seconds, use=30.0, noise=0.0, step=0.2):
        """Returns the seconds into this span at which a solve was called for."""
        calls = []
        for n in range(round(seconds / step)):
            signals = {} if signal is None else {"steam": signal + noise * self.random.normal()}
            if self.supply.observe(self.time, signals, {"steam": use}):
                calls.append(round(n * step, 1))
            self.time += timedelta(seconds=step)
        return calls

    def hours(self, signal, hours, use=30.0):
        return [call / 3600 for call in self.show(signal, hours * 3600, use, step=60)]

    def predict(self, after, hours, available, shape="step"):
        start = self.time + after * HOUR
        self.supply.predict(
            Prediction(utility="steam", start=start, hours=hours, available=available, shape=shape)
        )

    @property
    def outlook(self):
        return pytest.approx(self.supply.outlook(self.time, 6)["steam"])

    @property
    def notes(self):
        return " ".join(self.supply.notes(self.time))


def test_a_dip_and_its_end_each_call_for_one_solve_after_the_delay():
    feed = Feed(CURVE)
    assert feed.show(10.5, 10) == [2.0]
    assert feed.supply.outlook(feed.time, 6) == {"steam": [0.5, 0.5, 0.5, 0.5, 1, 1]}
    assert feed.show(12.3, 10) == [2.0]
    assert feed.outlook == [1] * 6


def test_noise_spikes_and_a_lost_signal_call_for_nothing():
    feed = Feed(CURVE)
    assert feed.show(12, 300, noise=0.04) + feed.show(9, 1.8) + feed.show(12, 1) + feed.show(9, 1.8) == []
    assert feed.show(None, 1) + feed.show(9, 1) + feed.show(float("nan"), 5) == []
    assert len(feed.show(10.5, 300, noise=0.03)) == 1
    feed.show(None, 60)
    assert feed.supply.measured["steam"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("curve", "half"), [([[9, 0], [12, 1]], 10.5), ([[13, 1], [16, 0]], 14.5)])
@pytest.mark.parametrize("delay", [0.2, 2])
def test_noise_does_not_overstate_a_short_supply(curve, half, delay):
    """A plain median of the readings is too high in half of the dips."""
    feed, shares = Feed({"curve": curve, "delay_seconds": delay}), []
    for _ in range(100):
        feed.show(12.5, 20, noise=0.003)
        assert feed.supply.measured["steam"] == 1
        assert len(feed.show(half, 3, noise=0.003)) == 1
        shares.append(feed.supply.measured["steam"])
    assert sum(share > 0.5 for share in shares) <= 2
    assert min(shares) > 0.5 - 8 * 0.001  # the noise is 0.001 of the share


def test_a_clean_signal_is_taken_as_it_reads_however_often_it_steps():
    feed = Feed(CURVE)
    for _ in range(30):
        feed.show(12, 3), feed.show(10.5, 3)
        assert feed.supply.measured["steam"] == 0.5


def test_a_small_lasting_change_is_taken_without_a_solve():
    feed = Feed(CURVE)
    assert feed.show(11.955, 130, noise=0.005) == []
    assert feed.supply.measured["steam"] == pytest.approx(0.985, abs=0.001)


def test_the_delay_is_in_real_seconds():
    assert Feed(CURVE, time_scale=600).show(10.5, 3600, step=60) == [1200]


def test_an_on_off_utility_is_either_there_or_not():
    feed = Feed(CURVE | {"kind": "on_off", "expected_hours": 1})
    assert (feed.show(10, 5), feed.show(8, 5)) == ([], [2.0])
    assert feed.outlook == [0, 1, 1, 1, 1, 1]


def test_predictions_as_step_and_ramp_and_revised():
    feed = Feed(CURVE)
    feed.predict(1.5, 2, 0.4)
    assert feed.outlook == [1, 0.4, 0.4, 0.4, 1, 1]
    feed.predict(1, 4, 0.2, "ramp")
    assert feed.outlook == [1, 0.2, 0.4, 0.6, 0.8, 1]
    feed.predict(0, 8, 0.5)
    assert feed.outlook == [0.5] * 8 + [1]  # past the hours asked for, since the last share holds
    feed.supply.withdraw("steam")
    assert feed.outlook == [1] * 6
    with pytest.raises(InputError, match='did you mean "steam"'):
        feed.supply.predict(Prediction(utility="stem", start=feed.time, hours=1, available=0))


def test_a_prediction_calls_for_a_solve_as_it_begins_and_ends():
    feed = Feed(CURVE)
    feed.predict(0.5, 1.25, 0.4)
    assert feed.hours(12, 1) == [0.5]
    assert "follows the prediction" in feed.notes
    assert feed.hours(12, 1) == [0.75]
    assert feed.supply.predictions == {} and feed.notes == ""


def test_a_prediction_that_is_too_mild():
    feed = Feed(CURVE)
    feed.predict(0, 4, 0.8)
    feed.show(10.5, 5)
    assert feed.outlook == [0.5, 0.8, 0.8, 0.8, 1, 1]
    assert "at 50%, against a predicted 80%" in feed.notes
    feed.hours(10.5, 1.1)
    assert feed.outlook == [0.5, 0.5, 0.5, 1, 1, 1]


def test_a_prediction_that_is_too_short_or_too_long():
    feed = Feed(CURVE)
    feed.predict(0, 2, 0.5)
    feed.hours(10.5, 2.1)
    assert feed.outlook == [0.5] * 4 + [1, 1]
    assert "prediction has ended" in feed.notes
    feed.predict(0, 5, 0.5)
    feed.hours(10.5, 1)
    assert feed.show(12, 5) == [2.0]
    assert feed.outlook == [1] * 6
    assert "sooner than predicted" in feed.notes


def test_a_dip_that_maintenance_explains_is_not_taken_to_outlast_it():
    work = {"utility": "steam", "start": "2027-01-04T00:00", "end": "2027-01-04T01:00", "available": 0.5}
    feed = Feed(CURVE, maintenance=[work])
    feed.show(10.5, 5)
    assert feed.outlook == [0.5, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("use", [30, 18], ids=["users draw on", "users are throttled"])
def test_a_header_estimate_is_held_when_the_pressure_is_back(use):
    feed = Feed(HEADER)
    assert feed.show(12, 120, noise=0.05) == []
    assert feed.show(12 - 12 / 5, 20, use) == [2.0]
    assert feed.hours(12, 0.9, 18) == []
    assert feed.outlook == [0.6] * 4 + [1, 1]
    assert "held at 60%" in feed.notes


def test_a_header_that_fails_further_during_the_cut():
    feed = Feed(HEADER)
    feed.show(12 - 6 / 5, 5, 30)
    feed.show(12 - 3 / 5, 5, 27)
    assert feed.supply.measured["steam"] == pytest.approx(0.8)
    feed.show(12 - 12 / 5, 5, 27)
    assert feed.supply.measured["steam"] == pytest.approx(0.5)


def test_a_probe_counts_only_when_the_header_carries_it():
    feed = Feed(HEADER)
    feed.show(12 - 12 / 5, 5)
    assert len(feed.hours(12, 3, 18)) == 1
    assert feed.supply.measured["steam"] == pytest.approx(0.6 + 0.75 * 0.2 * 5 / 30)
    feed.hours(12 - 0.75 / 5, 0.25, 18.75)
    assert feed.supply.measured["steam"] == pytest.approx(0.6)


def test_the_end_of_a_prediction_releases_a_header_and_a_new_sag_brings_the_estimate_back():
    feed = Feed(HEADER)
    feed.predict(0, 0.5, 0.6)
    feed.show(12 - 12 / 5, 5)
    feed.hours(12, 0.6, 18)
    assert feed.outlook == [1] * 6
    feed.show(12 - 12 / 5, 5, 18)
    assert feed.outlook == [0.6] * 4 + [1, 1]


def test_predictions_and_held_estimates_outlive_a_restart():
    feed, later = Feed(HEADER), Feed(HEADER)
    feed.predict(5, 1, 0.3)
    feed.show(12 - 12 / 5, 5)
    saved = json.loads(json.dumps(feed.supply.dump()))
    later.supply.restore(saved)
    assert later.show(12, 5, 18) == []
    assert later.supply.predictions == feed.supply.predictions
    assert later.outlook == [0.6] * 4 + [0.3, 0.3, 1]
    with pytest.raises(InputError, match="format 2"):
        later.supply.restore(saved | {"format": 2})


def missing_after(rates, pressure, asked):
    """The steam that is taken to be missing, once a site that ran on 30 t/h from its boiler shows this."""
    boiler = {"outputs": {"steam": 1}, "max_rate": 30}
    site = small_site(utilities={"steam": HEADER | {"capacity": None}}, areas={"boiler": boiler})
    supply, before, calm = Supply(site), LoadBeforeSag(site), {"maker": 10, "user": 5, "boiler": 30}
    for second in range(40):
        # The rates fall one sample ahead of the pressure.
        signals = {"steam": 12 if second <= 20 else pressure}
        counted, wanted = before.counted(second, signals, calm if second < 20 else rates, asked)
        now = State.model_construct(time=MIDNIGHT + timedelta(seconds=second), rates=counted)
        supply.observe(now.time, signals, supply.loads(now, wanted))
    return supply.expected(now.time, 1)["missing"].get("steam", [0])[0]


@pytest.mark.parametrize("asked", [{}, {"maker": 10, "user": 5}], ids=["shadow", "live"])
@pytest.mark.parametrize(
    ("rates", "short", "missing"),
    [
        ({"maker": 6, "user": 3, "boiler": 18}, 12, 0),
        ({"maker": 0, "user": 0, "boiler": 3}, 27, 0),
        ({"maker": 8, "user": 4, "boiler": 30}, 6, 6),
        ({"maker": 4, "user": 2, "boiler": 18}, 18, 6),
    ],
    ids=["throttled", "taken for stopped", "leak", "both"],
)
def test_a_sag_that_a_boiler_explains_is_no_leak(rates, short, missing, asked):
    assert missing_after(rates, 12 - short / 5, asked) == pytest.approx(missing, abs=0.01)
