"""The objective of a weights table, against published results and CVXPY on another solver."""

import itertools

import numpy as np
import pytest
from pytest import approx

from models.dispatch.dispatcher import Dispatcher
from models.site import Site
from models.site.settings import DispatchSettings
from models.state import State
from tests.dispatch.rules import broken_rules
from tests.dispatch.sites import advise, first, pair, short
from tests.support.cases import EXPECTED, case_site
from tests.support.dispatch_baselines import CvxpyDispatch
from tests.support.random_sites import calm_state, site_data

EVERY_WEIGHT = {"profit": 1e-5, "level": 0.2, "rate": 1, "sales": 0.5, "margin": 0.01}
EVERY_WEIGHT |= {"shortfall": 2, "shortfall_linear": 3}
TRACKING = {"dispatch.weights": {"rate": 1}, "dispatch.horizon_hours": 6}


@pytest.mark.parametrize("case", EXPECTED["advise"])
def test_expected_cases(case):
    site = case_site(case["site"])
    state = State.parse(case["state"], "case", site=site)
    advice = Dispatcher(site).solve(state)
    assert advice.status == "optimal"
    assert advice.objective == approx(case["objective"], rel=1e-3, abs=1e-4)
    assert first(advice.rates) == approx(case["first_rates"], abs=0.003)
    assert not broken_rules(site, state, advice)


@pytest.mark.parametrize("seed", range(6))
def test_every_weight_agrees_with_cvxpy_on_random_sites(seed):
    rng = np.random.default_rng(seed)
    data = site_data(rng, 5, wild=False)
    for area in data["areas"].values():
        area["max_step"] = 0.45 * area["max_rate"]
    dispatch = {"horizon_hours": 8, "below_min_rate": "penalise", "weights": EVERY_WEIGHT}
    site = Site.parse(data | {"dispatch": dispatch}, "site")
    levels = {name: rng.uniform(p.tank.min, p.tank.max) for name, p in site.products.items() if p.tank}
    state = calm_state(site, levels=levels, utilities=short(rng.uniform(0.15, 0.5), 3, after=2))
    baseline, advice = CvxpyDispatch(site), Dispatcher(site).solve(state, explain=False)
    assert advice.objective == approx(baseline.solve(state, solver="CLARABEL"), rel=1e-4)
    assert np.array(list(advice.rates.values())) == approx(baseline.rates.value, abs=0.02)


@pytest.mark.parametrize(("share", "cost"), [(0.3, 0), (0.3, 30), (0.22, 5), (0.15, 500)])
def test_stops_are_the_best_of_every_possible_choice(share, cost):
    changes = {
        "dispatch.horizon_hours": 3,
        "dispatch.weights": {"rate": {"dear": 3, "cheap": 0.2}, "margin": 0.01},
    }
    for name, hours in (("dear", 0), ("cheap", 1)):
        changes |= {f"areas.{name}.shutdown_cost": cost, f"areas.{name}.startup_hours": hours}
    site = pair(changes)
    state, baseline, totals = calm_state(site, utilities=short(share, 1)), CvxpyDispatch(site), []
    for dear, cheap in itertools.product(itertools.product((0, 1), repeat=3), repeat=2):
        if cheap not in ((0, 1, 0), (0, 1, 1), (1, 0, 1)):
            stops = (np.diff([dear, cheap], prepend=1) < 0).sum()
            totals.append(baseline.solve(state, np.array([dear, cheap]), "CLARABEL") + cost * stops)
    assert Dispatcher(site).solve(state).objective == approx(min(totals), rel=1e-3)


def test_penalise_allows_a_rate_that_forbid_does_not():
    # Least squares on 3 t/h of steam: dear = 10 - x, cheap = 10 - 2x >= 0, so dear gets it all.
    state = {"utilities": short(1 / 30, 1)}
    assert first(advise(pair(TRACKING), **state).rates) == {"dear": 0, "cheap": 0}
    allowed = advise(pair(TRACKING | {"dispatch.below_min_rate": "penalise"}), **state)
    assert first(allowed.rates) == approx({"dear": 1, "cheap": 0}, abs=1e-4)


def test_penalise_ends_a_fixed_draw_when_there_is_no_steam_for_it():
    changes = {
        "dispatch.below_min_rate": "penalise",
        "areas.cheap.utilities.steam": {"per_unit": 1, "fixed": 8},
    }
    advice = advise(pair(TRACKING | changes), utilities=short(0.2, 1))
    assert first(advice.rates) == approx({"dear": 6, "cheap": 0}, abs=1e-4)


def test_a_utility_limit_beats_a_step_limit_by_the_least_amount():
    advice = advise(
        pair(TRACKING | {"areas.dear.max_step": 1, "areas.cheap.max_step": 1}), utilities=short(0.7, 2)
    )
    assert first(advice.rates) == approx({"dear": 9, "cheap": 6}, abs=1e-3)
    [gave] = advice.gave_way
    assert (gave.limit, gave.name, gave.hour, gave.amount) == ("max_step", "cheap", 0, approx(3, abs=1e-3))


def test_the_sales_limit_holds():
    reference = {"rates": {"dear": 10}, "sales_limit": {"gold": 30}}
    assert advise(pair(TRACKING), reference=reference).rates["dear"] == approx([5] * 6, abs=1e-3)


@pytest.mark.parametrize("weights", [{"rate": 1, "sales": 1, "level": 1}, {"profit": 1}])
def test_earlier_solves_do_not_change_the_answer(weights):
    dispatch = DispatchSettings.parse({"weights": weights, "below_min_rate": "penalise"}, "settings")
    site = case_site("utility-site/site.toml").model_copy(update={"dispatch": dispatch})
    state, used = calm_state(site, utilities=short(0.6, 4, "mp_steam")), Dispatcher(site)
    used.solve(calm_state(site, utilities=short(0.2, 9, "hp_steam")))
    fresh = Dispatcher(site).solve(state)
    for name, rates in used.solve(state).rates.items():
        assert rates == approx(fresh.rates[name], abs=1e-4)
