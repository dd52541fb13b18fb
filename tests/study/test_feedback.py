"""Feedback in closed loop, on plants whose errors are known because the tests put them there."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from agent.files.scenario import load_scenario
from agent.guard import faults
from models.corrections import Corrections
from models.dispatch.dispatcher import Dispatcher
from models.errors import InputError
from models.operation.feedback.loop import Feedback
from models.operation.feedback.sample import PlantSample
from models.state import State
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.dispatch.sites import pair, short
from tests.support.cases import case_site
from tests.support.random_sites import calm_state
from tests.support.sites import MIDNIGHT, small_site
from tests.support.wrong_files import metered, trips, true_file

ERRORS = Corrections(
    factors={"maker": {"utilities.steam": 0.95}, "user": {"utilities.steam": 1.1, "inputs.base": 1.03}}
)
STEAM = {"utility": "steam", "start_hour": 2, "hours": 3, "available": 0.55}


def run(site, truth, hours=8, **keys):
    scenario = Scenario.parse({"start": MIDNIGHT, "hours": hours} | keys, "scenario", site=site)
    return Study(site).run(scenario.on_plant(truth))


def learnt(feedback):
    return feedback.added_to({"missing": {}})


def factors(result):
    return {
        (a, key): k
        for a, table in learnt(result.feedback)["corrections"].factors.items()
        for key, k in table.items()
    }


@pytest.mark.parametrize("kind", ["each use", "each utility"])
def test_meters_and_a_tank_give_the_true_figures(kind):
    result = run(metered(small_site(), kind), true_file(small_site(), ERRORS), disturbances=[STEAM])
    assert factors(result)["user", "inputs.base"] == approx(1.03, abs=0.002)
    maker, user = (factors(result)[area, "utilities.steam"] for area in ("maker", "user"))
    uses = result.steps.rates[:, -1] * [1, 4]
    base = learnt(result.feedback)["corrections"].base_loads.get("steam", 0)
    assert uses @ [maker, user] + base == approx(uses @ [0.95, 1.1], rel=0.002)
    assert user == approx(1.1, abs=0.002 if kind == "each use" else 0.05)
    assert not trips(result) and not result.feedback.failed_meters()


def test_with_no_meter_squeezes_keep_areas_from_the_trips_that_they_have_without_feedback():
    site, deep = pair(), STEAM | {"available": 0.4}
    truth = true_file(site, Corrections(factors={name: {"utilities.steam": 1.08} for name in site.areas}))
    assert trips(run(pair({"feedback.enabled": False}), truth, 4, disturbances=[deep]))
    assert not trips(run(site, truth, 4, disturbances=[deep]))


def test_a_true_file_gets_no_correction_and_no_margin():
    site = metered(small_site(), "both")
    result = run(site, site, disturbances=[STEAM])
    assert (
        not learnt(result.feedback)["corrections"].factors
        and not learnt(result.feedback)["margins"].min_rates
    )
    tidy = Scenario.parse({"start": MIDNIGHT, "hours": 8, "disturbances": [STEAM]}, "", site=site)
    assert result.value == approx(Study(site).run(tidy).value, rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_noise_and_lag_raise_no_false_alarm(seed):
    site = metered(case_site("utility-site/economic.toml"), "both")
    result = run(site, site, 12, meter_noise=0.01, response_minutes=10, seed=seed)
    assert not result.feedback.failed_meters() and not result.feedback.squeezed()
    assert all(abs(factor - 1) < 0.01 for factor in factors(result).values())


def test_a_base_load_is_told_from_the_uses_by_their_meters():
    site = metered(small_site(), "both")
    result = run(site, site, 3, errors={"base_loads": {"steam": 1.5}})
    assert learnt(result.feedback)["corrections"].base_loads["steam"] == approx(1.5, rel=0.03)


def test_a_correction_stops_at_its_bound_and_says_so():
    site = metered(small_site(feedback={"most_correction": 0.08}), "each use")
    result = run(site, true_file(site, ERRORS), 2)
    assert [(f.area, f.key, f.in_use) for f in result.feedback.figures() if f.at_bound] == [
        ("user", "utilities.steam", approx(4 * 1.08))
    ]


def read_by_its_own_meter(rates, readings):
    """The feedback after five-minute means of `cheap`, whose file says 2 t of steam a tonne."""
    feedback = Feedback(metered(pair(), "each use"))
    for n, (rate, reading) in enumerate(zip(rates, readings, strict=True)):
        meters = {"areas.cheap.utilities.steam.flow": reading}
        feedback.observe(
            PlantSample(MIDNIGHT + timedelta(minutes=5 * n), {"dear": 8, "cheap": rate}, meters=meters)
        )
    (figure,) = (figure for figure in feedback.figures() if figure[:2] == ("cheap", "utilities.steam"))
    return feedback, figure.in_use


def test_a_meter_that_freezes_as_its_area_begins_to_move_is_named_and_teaches_nothing():
    rates = [5, 5.01, 5, 5.01, 5.5, *[6.5] * 12]
    feedback, figure = read_by_its_own_meter(rates, [*(2 * rate for rate in rates[:4]), 10.1, *[10.2] * 12])
    assert list(feedback.failed_meters().values()) == ["frozen"] and figure == approx(2, rel=0.002)


@pytest.mark.parametrize("at", [0, 1, 5])
def test_a_mean_that_a_dead_meter_has_spoilt_is_soon_forgotten(at):
    rates = [5 + 0.01 * (n % 3) for n in range(12)]
    readings = [2.1 * rate * (0.8 if n == at else 1) for n, rate in enumerate(rates)]
    feedback, figure = read_by_its_own_meter(rates, readings)
    assert not feedback.failed_meters() and figure == approx(2.1, rel=0.005)


def test_a_use_that_jumps_for_good_is_followed():
    rates = [5 + 0.01 * (n % 3) for n in range(40)]
    readings = [rate * (2 if n < 32 else 2.3) for n, rate in enumerate(rates)]
    assert read_by_its_own_meter(rates, readings)[1] == approx(2.3, rel=0.005)


def test_a_meter_that_reads_on_after_its_area_has_stopped_is_blamed_and_not_the_total():
    feedback, stuck = Feedback(metered(pair(), "both")), "areas.cheap.utilities.steam.flow"
    for n in range(48):
        dear, cheap = 8 + 0.01 * (n % 3), 5.0 * (n < 24)
        meters = {
            stuck: 10.0,
            "areas.dear.utilities.steam.flow": dear,
            "utilities.steam.flow": dear + 2 * cheap,
        }
        time = datetime(2027, 1, 4, tzinfo=UTC) + timedelta(minutes=5 * n)
        feedback.observe(PlantSample(time, {"dear": dear, "cheap": cheap}, meters=meters))
    assert list(feedback.failed_meters()) == [stuck]


@pytest.mark.parametrize(
    ("signal", "kind", "found"),
    [
        ("areas.user.utilities.steam.flow", "dead", "dead"),
        ("areas.user.utilities.steam.flow", "frozen", "frozen"),
        ("areas.user.utilities.steam.flow", "drifting", "drifting"),
        ("utilities.steam.flow", "dead", "dead"),
        ("utilities.steam.flow", "frozen", "frozen"),
        ("utilities.steam.flow", "drifting", "drifting"),
        ("products.base.level", "dead", "dead"),
        ("products.base.level", "frozen", "frozen"),
        ("areas.user.rate", "drifting", "drifting"),
    ],
)
def test_a_meter_that_fails_as_good_is_named_and_not_learnt_from(signal, kind, found):
    site = metered(small_site(), "both")
    fault = {"signal": signal, "kind": kind, "start_hour": 3.5, "drift_per_hour": -0.03}
    result = run(
        site,
        true_file(site, ERRORS),
        8,
        meter_faults=[fault],
        disturbances=[STEAM | {"start_hour": 4, "hours": 2}],
    )
    assert result.feedback.failed_meters() == {signal: found}
    assert factors(result)["user", "utilities.steam"] == approx(1.1, abs=0.015)
    assert factors(result)["user", "inputs.base"] == approx(1.03, abs=0.015)
    assert not trips(result)
    if "level" in signal:
        assert result.feedback.bridged()[0]["base"] == approx(result.steps.levels[0, -1], abs=1)


def test_a_dead_level_meter_stays_bridged_over_a_brief_restart_but_not_a_long_one():
    site, fault = small_site(), {"signal": "products.base.level", "kind": "dead", "start_hour": 0.5}
    saved = json.loads(json.dumps(run(site, site, 1, meter_faults=[fault]).feedback.dump()))
    for minutes, bridged, unbridged in ((5, {"base": approx(55)}, []), (300, {}, [fault["signal"]])):
        feedback, time = Feedback(site), MIDNIGHT + timedelta(minutes=60 + minutes)
        feedback.restore(saved)
        feedback.observe(PlantSample(time, {"maker": 10, "user": 5}, levels={"base": 0}, sales={"base": 5}))
        assert (feedback.bridged()[0], feedback.unbridged()) == (bridged, unbridged)


def test_a_transfer_that_no_meter_saw_is_no_failed_meter_and_teaches_nothing():
    feedback = Feedback(small_site())
    for n, level in enumerate([50, 50.01, 50, 85, 85.01, 85, 85.01]):
        time = MIDNIGHT + timedelta(minutes=5 * n)
        feedback.observe(
            PlantSample(time, {"maker": 10, "user": 5}, levels={"base": level}, sales={"base": 5})
        )
    assert not feedback.failed_meters() and not learnt(feedback)["corrections"].factors


def test_the_meters_that_would_give_redundancy_are_named():
    assert "no flow_tag on steam" in Feedback(small_site()).missing_meters()[0]
    assert "steam of maker, user" in Feedback(metered(small_site(), "each utility")).missing_meters()[0]
    assert "steam itself" in Feedback(metered(small_site(), "each use")).missing_meters()[0]
    assert not Feedback(metered(small_site(), "both")).missing_meters()


def feed(feedback, seconds, rates, setpoints, share=1.0):
    """One sample a second. Returns the seconds at which a solve was asked for."""
    found = []
    for second in seconds:
        now = dict(zip(feedback.site.areas, rates(second), strict=True))
        asked = dict(zip(feedback.site.areas, setpoints, strict=False))
        sample = PlantSample(MIDNIGHT + timedelta(seconds=second), now, asked, available={"steam": share})
        found += [second] * feedback.observe(sample)
    return found


def test_a_squeeze_brings_a_solve_after_the_delay_and_an_alarm_if_it_lasts():
    feedback = Feedback(pair())
    assert not feed(feedback, range(10), lambda _: (10, 2), (10, 2), 14 / 30)
    assert feed(feedback, range(10, 13), lambda _: (9.3, 1.86), (10, 2), 14 / 30) == [11]
    assert (
        learnt(feedback)["corrections"].factors["dear"]["utilities.steam"] > 1.05 and not feedback.squeezed()
    )
    feed(feedback, range(13, 150), lambda _: (9.3, 1.86), (10, 2), 14 / 30)
    assert feedback.squeezed() == {"steam": ["cheap"]}


def test_neither_a_ramp_nor_an_area_that_does_not_follow_is_a_squeeze():
    feedback = Feedback(pair())
    feed(feedback, range(5), lambda _: (2, 0), (2, 0), 0.5)
    assert not feed(
        feedback,
        range(5, 3000, 5),
        lambda s: np.array([10, 2.5]) - np.array([8, 2.4]) * np.exp(-s / 600),
        (10, 2.5),
        0.5,
    )
    assert not feed(feedback, range(3000, 3200, 5), lambda _: (10, 1.5), (10,), 0.5)
    assert not learnt(feedback)["corrections"].factors and not feedback.squeezed()


def test_corrections_outlive_a_restart_and_can_be_frozen_or_reset():
    site = metered(small_site(), "each use")
    before = run(site, true_file(site, ERRORS), 1).feedback
    saved, after = json.loads(json.dumps(before.dump())), Feedback(site)
    after.restore(saved)
    assert learnt(after)["corrections"] == learnt(before)["corrections"] != Corrections()
    after.frozen = True
    after.observe(
        PlantSample(MIDNIGHT, {"maker": 8, "user": 4}, meters={"areas.user.utilities.steam.flow": 16})
    )
    assert learnt(after)["corrections"] == learnt(before)["corrections"]
    after.reset()
    assert learnt(after)["corrections"] == Corrections()
    refitted = Feedback(metered(true_file(site, ERRORS), "each use"))
    refitted.restore(saved)
    assert learnt(refitted)["corrections"] == Corrections()


def test_advice_and_the_guard_use_the_corrections_and_margins_of_the_state():
    site, cut = pair(), short(0.5, 3)
    plain = Dispatcher(site).solve(calm_state(site, utilities=cut))
    corrections = {"factors": {"dear": {"utilities.steam": 1.1}}, "base_loads": {"steam": 1}}
    state = calm_state(
        site,
        utilities=cut,
        corrections=corrections,
        margins={"min_rates": {"cheap": 0.1}, "supplies": {"steam": 0.01}},
    )
    advice = Dispatcher(site).solve(state)
    assert (advice.rates["dear"][0], advice.rates["cheap"][0]) == approx(((14 * 0.99 - 2 * 2.1) / 1.1, 2.1))
    assert not faults(site, state, advice) and "overdrawn" in faults(site, state, plain)[0]
    assert State.parse(json.loads(state.model_dump_json()), "saved", site=site) == state


def test_a_margin_never_stops_an_area():
    site = pair()
    state = calm_state(
        site, utilities=short(0.2, 3), margins={"min_rates": {"cheap": 1}, "supplies": {"steam": 0.05}}
    )
    assert [rates[0] for rates in Dispatcher(site).solve(state).rates.values()] == approx([2, 2])


@pytest.mark.parametrize(("margin", "kept"), [(100.2, True), (130, False)])
def test_a_stated_time_holds_unless_a_change_pays(margin, kept):
    site = pair({"products.lead.margin": 2 * margin})
    in_force = {"dear": 10, "cheap": 4}
    state = calm_state(
        site,
        in_force,
        utilities=short(0.6, 3),
        advised_rates=in_force,
        promised_hours={"dear": 3, "cheap": 3},
    )
    assert (Dispatcher(site).solve(state).rates["dear"][0] == approx(10)) == kept


def test_a_plant_file_must_have_the_names_of_the_site_file(tmp_path):
    head = '[site]\nname = "s"\ntimezone = "UTC"\n[products.gold]\nmargin = 1\n[products.lead]\nmargin = 1\n'
    (tmp_path / "true.toml").write_text(head + '[areas.dear]\nproduct = "gold"\nmax_rate = 1\n')
    (tmp_path / "scenario.toml").write_text('start = "2027-01-01T00:00"\nhours = 2\nplant = "true.toml"\n')
    with pytest.raises(InputError, match=r"true.toml: areas.cheap: only the site file has this"):
        load_scenario(tmp_path / "scenario.toml", pair())
