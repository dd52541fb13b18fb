"""Any state gets advice that keeps the rules or says what gave way."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from agent.guard import faults
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.fallback import fallback_advice
from models.dispatch.result import Advice
from tests.dispatch.rules import broken_rules
from tests.dispatch.sites import chain, first, pair, short
from tests.support.cases import ROOT, case_site
from tests.support.random_sites import WEIGHTS, calm_state, random_site, random_state


def check(site, state, advice):
    assert not broken_rules(site, state, advice)
    assert advice.reasons.keys() == site.areas.keys()
    assert Advice.model_validate_json(advice.model_dump_json()).rates == advice.rates
    # The agent deals with a hold outside an area's range, and with "penalise", before its guard looks.
    ranges = ((site.areas[name], hold.low) for name, hold in state.holds.items() if hold.low)
    if site.dispatch.below_min_rate == "forbid" and all(a.min_rate <= low <= a.max_rate for a, low in ranges):
        assert not faults(site, state, advice)


@pytest.mark.parametrize(
    ("dispatch", "seeds"),
    [
        ({"horizon_hours": 12}, 70),
        ({"horizon_hours": 1}, 10),
        ({"horizon_hours": 5, "weights": WEIGHTS}, 20),
        ({"horizon_hours": 5, "weights": WEIGHTS, "below_min_rate": "penalise"}, 20),
    ],
)
def test_random_sites_and_states(dispatch, seeds):
    for seed in range(seeds):
        rng = np.random.default_rng([seed, dispatch["horizon_hours"]])
        site = random_site(rng, int(rng.integers(1, 7)), **dispatch)
        state = random_state(rng, site)
        advice = Dispatcher(site).solve(state, time_limit=600)
        assert not advice.fallback, seed
        check(site, state, advice)


def test_the_fallback_on_random_sites_and_states():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        site = random_site(rng, int(rng.integers(1, 12)), horizon_hours=12)
        state = random_state(rng, site)
        check(site, state, fallback_advice(site, state, "of a test"))


@pytest.mark.parametrize("name", ["utility-site/site.toml", "utility-site/economic.toml"])
def test_a_time_out_gives_a_labelled_fallback(name):
    site = case_site(name)
    state = calm_state(site, utilities=short(0.5, 5, "mp_steam"))
    advice = Dispatcher(site).solve(state, time_limit=0)
    assert (advice.fallback, advice.status) == (True, "time_limit")
    assert advice.warnings[0].startswith("Fallback advice, because the optimiser ran out of time")
    assert all("fallback" in reason for reason in advice.reasons.values())
    check(site, state, advice)


def test_the_fallback_cuts_toward_minimum_rates_before_it_stops_the_cheapest_area():
    def rates(site, share):
        return first(fallback_advice(site, calm_state(site, utilities=short(share, 2)), "x").rates)

    assert rates(pair(), 0.6) == approx({"dear": 6, "cheap": 6})
    assert rates(pair(), 0.1) == approx({"dear": 3, "cheap": 0})
    assert rates(chain(), 1) == {"up": 10, "down": 8}


def test_with_no_utility_at_all_everything_stops():
    site = case_site("site-60/site.toml")
    state = calm_state(site, utilities=dict.fromkeys(site.utilities, 0))
    advice = Dispatcher(site).solve(state, time_limit=600)
    assert not any(advice.rates[name][0] for name, area in site.areas.items() if area.utilities)
    check(site, state, advice)


@pytest.mark.parametrize(
    ("changes", "state"),
    [
        ({"products.mid.margin": 0, "products.end.margin": 0}, {}),
        ({"products.mid.tank": {"min": 5, "max": 5}}, {}),
        ({"products.mid.tank": {"max": 1e12}, "areas.up.shutdown_cost": 1e12}, {}),
        ({"products.end.margin": 1e12, "areas.up.min_rate": 10, "areas.down.startup_hours": 8760}, {}),
        ({"products.bought": {"margin": 5}, "areas.up.inputs": {"bought": 1}}, {}),
        ({"areas.up.max_step": 1e-9}, {"rates": {"up": 1e12, "down": -1e12}, "levels": {"mid": -1e12}}),
        ({"dispatch.horizon_hours": 168, "dispatch.risk": 1e-9, "areas.up.rate_noise": 1e6}, {}),
        ({"utilities": {}, "areas.up.utilities": {}}, {"utilities": {}, "levels": {"mid": 12}}),
    ],
)
@pytest.mark.parametrize("weights", [None, {}, {"rate": 1e12, "level": 1e-12}])
def test_extreme_but_valid_input(changes, state, weights):
    site = chain({"dispatch.horizon_hours": 6, "dispatch.weights": weights} | changes)
    state = calm_state(site, **{"utilities": short(0.5, 2)} | state)
    assert not faults(site, state, Dispatcher(site).solve(state))


def test_the_fallback_needs_no_solver():
    code = "import sys, models.dispatch.fallback; print(*{'scipy', 'highspy', 'osqp'} & sys.modules.keys())"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout.strip()
        == b""
    )
