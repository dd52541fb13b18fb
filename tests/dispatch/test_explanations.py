"""Prices, reasons and warnings."""

import numpy as np
import pytest
from pytest import approx

from models.dispatch.advice import tables
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.wording import Words, number
from models.trajectory import Trajectory
from tests.dispatch.sites import advise, chain, pair, short
from tests.support.cases import case_site
from tests.support.random_sites import calm_state, random_site


@pytest.mark.parametrize("changes", [{}, {"dispatch.weights": {"rate": 1}}])
@pytest.mark.parametrize(("share", "price"), [(0.6, 20), (0.3, 100), (14 / 30, 20), (1, 0)])
def test_steam_is_worth_what_its_next_user_earns_whatever_the_objective(changes, share, price):
    assert advise(pair(changes), utilities=short(share, 3)).prices["steam"][:4] == approx([price] * 3 + [0])


@pytest.mark.parametrize("seed", range(8))
def test_prices_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    site = case_site("site-10/site.toml") if seed < 2 else random_site(rng, 6, wild=False)
    shares = {name: [rng.uniform(0.65, 0.9)] * 5 + [1] for name in list(site.utilities)[seed % 2 :][:2]}
    dispatcher = Dispatcher(site)
    advice = dispatcher.solve(calm_state(site, utilities=shares))
    assert any(advice.prices[name][0] > 0 for name in shares)
    for name, hour in ((name, hour) for name in shares for hour in (0, 3)):
        more = [share + 1e-4 * (at == hour) for at, share in enumerate(shares[name])]
        gain = dispatcher.solve(calm_state(site, utilities=shares | {name: more})).value - advice.value
        assert advice.prices[name][hour] == approx(
            gain / 1e-4 / site.utilities[name].capacity, rel=0.01, abs=0.2
        )


OWED = {
    "rates": {"dear": 6, "cheap": 5},
    "sales": {"gold": 6, "lead": 5},
    "sales_limit": {"gold": 999, "lead": 999},
}
WORK = {"area": "cheap", "start": "2027-01-01T00:00", "end": "2027-01-02T09:00"}
STOPPED = {"rates": {"dear": 10, "cheap": 0}}


@pytest.mark.parametrize(
    ("changes", "state", "reason"),
    [
        ({}, {}, "Keep at 10 t/h until further notice, as the steady state asks."),
        ({}, {"utilities": short(0.6, 5)}, "Cut to 4 t/h until 06:00, because steam is at 60%."),
        (
            {},
            {"utilities": short(0.6, 5), "rates": {"dear": 10, "cheap": 2}},
            "Raise only to 4 t/h until 06:00, because steam is at 60%.",
        ),
        (
            {},
            {"utilities": short(0.6, 5), "time": "2027-03-28T00:00"},
            "Cut to 4 t/h until 06:00, because steam is at 60%.",
        ),
        (
            {},
            {"utilities": short(0.6, 2, after=3)},
            "Keep at 10 t/h until 04:00, as the steady state asks; then go to 4 t/h.",
        ),
        (
            {},
            {"utilities": short(0.1, 2)},
            "Stop until 05:00, because steam is at 10%, and this stop costs the least.",
        ),
        (
            {},
            STOPPED | {"down_hours": {"cheap": 1}},
            "Stay stopped until 04:00, because its start-up time is not over.",
        ),
        (
            {"areas.cheap.startup_hours": 200},
            STOPPED | {"down_hours": {"cheap": 1}},
            "Stay stopped until at least 2027-01-09 09:00, because its start-up time is not over.",
        ),
        ({}, STOPPED, "Start at 10 t/h until further notice, as the steady state asks."),
        ({"maintenance": [WORK]}, {}, "Stop until Sat 09:00, because it is down for maintenance."),
        (
            {"areas.cheap.max_step": 3},
            {"rates": {"dear": 10, "cheap": 2}},
            "Raise only to 5 t/h until 02:00, because it may change by only 3 t/h an hour.",
        ),
        (
            {},
            {"holds": {"cheap": {"low": 10, "high": 10, "cause": "it is in manual"}}},
            "Keep at 10 t/h until further notice, because it is in manual.",
        ),
        (
            {},
            {"reference": {"rates": {"cheap": 0}}},
            "Stop until further notice, because the plan has it stopped.",
        ),
    ],
)
def test_a_reason_says_what_until_when_and_why(changes, state, reason):
    assert advise(pair(changes), **state).reasons["cheap"] == reason


def test_an_emptying_tank_is_named_ahead_of_time():
    advice = advise(chain(), utilities=short(0.3, 4))
    assert advice.warnings == ["Tank mid is empty in 4 h, at 04:00."]
    reason = advise(chain(), utilities=short(0.2, 6), levels={"mid": 10}).reasons["down"]
    assert reason == "Cut to 2 t/h until 06:00, because tank mid is empty."


def test_a_coming_stop_is_named_ahead_of_time():
    [warning] = advise(pair(), utilities=short(0.1, 2, after=5)).warnings
    assert warning.startswith("Area cheap must stop in 5 h, at 06:00, because steam will be at 10%")


def test_what_gave_way_is_named_with_its_hour_and_amount():
    advice = advise(pair(), utilities=short(0.1, 1, after=2), holds={"dear": {"low": 10, "high": 10}})
    expected = (
        "Utility steam is overdrawn from 03:00 (hour 2), by up to 7 t/h, because areas are held running."
    )
    assert (advice.status, advice.warnings[0]) == ("relaxed", expected)


def test_a_price_of_zero_in_a_shortage_is_explained():
    advice = advise(pair(), rates=OWED["rates"], reference=OWED, utilities=short(0.4, 2))
    assert advice.prices["steam"][0] == 0
    assert advice.warnings == ["More steam would earn nothing: what is cut now is made up later."]


def test_worth_is_the_money_that_rides_on_the_move():
    assert advise(pair(), utilities=short(0.6, 5)).worth == approx({"dear": 0, "cheap": 6 * 40})


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0"), (0.00012345, "0.000123"), (2.5, "2.5"), (100, "100"), (-12345.6, "-12,346")]
)
def test_numbers_are_short(value, text):
    assert number(value) == text


def test_the_solvers_rounding_is_not_advised_as_a_rate():
    site = pair()
    now = Dispatcher(site).horizon(calm_state(site))
    rates = np.outer(now.net.max_rate, np.full(now.horizon, 3e-8))
    path = Trajectory(now, rates, np.zeros((len(now.net.commodities), now.horizon)))
    assert not np.any(list(tables(path)["rates"].values()))
    assert Words(now).rate(rates[0, 0], 0) == "0 t/h"
