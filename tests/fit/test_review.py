"""Each loss is worked out on paper. The small site earns 5 + 25 an hour at rates of 10 and 5."""

from datetime import date

import numpy as np
import pytest

from agent.files.site import SiteFile
from models.fit.history import gather
from models.fit.review import review_period
from models.fit.samples import Samples
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.historian import START, history_of, record_study
from tests.support.sites import SMALL, small_site

CLOCK = np.arange(96 * 12) / 12
CURVE = {"curve": [[8, 0], [12, 1]]}
MAKER, USER, STEAM = "areas.maker.rate", "areas.user.rate", "utilities.steam.signal"


def signal(normal, *spans):
    """Each span is (first hour, hours, value)."""
    values = np.full(len(CLOCK), float(normal))
    for first, hours, value in spans:
        values[round(first * 12) : round((first + hours) * 12)] = value
    return values


def reviewed(site, signals, plans=None):
    signals = ({MAKER: signal(10), USER: signal(5)} if "user" in site.areas else {}) | signals
    samples = [Samples(name, name, START + 3600 * CLOCK, values) for name, values in signals.items()]
    history = gather(site, samples, len(samples), START, START + 96 * 3600)
    return review_period(history, plans or {}, dict.fromkeys(site.areas, 5.0))


def listed(review):
    return [
        (
            one.utility,
            one.first / 12,
            (one.end - one.first) / 12,
            round(one.available, 3),
            cost.loss and round(cost.loss, 2),
        )
        for one, cost in review.shortages
    ]


def test_a_cut_costs_the_margin_that_was_not_added():
    review = reviewed(
        small_site(utilities={"steam": CURVE}),
        {STEAM: signal(12.4, (30, 6, 10.4)), USER: signal(5, (30, 6, 2))},
    )
    assert listed(review) == [("steam", 30, 6, 0.6, 3 * (5 - 1) * 6)]
    assert review.utilities["steam"].availability == review.areas["user"].supplied == 90 / 96
    assert (review.areas["user"].lost_production, review.areas["user"].production) == pytest.approx(
        (18, 480 - 18)
    )


def test_a_stop_costs_its_price_and_the_hours_until_the_restart():
    site = small_site(utilities={"steam": CURVE}, areas={"user": {"shutdown_cost": 100}})
    review = reviewed(site, {STEAM: signal(12.4, (30, 2, 9)), USER: signal(5, (30, 9, 0), (70, 5, 0))})
    assert listed(review) == [("steam", 30, 2, 0.25, 100 + 5 * 4 * 9)]
    assert review.shortages[0][1].stopped == ("user",)
    assert (review.areas["user"].stops, review.areas["user"].availability) == (2, 82 / 96)


def test_what_is_caught_up_afterwards_is_not_lost():
    signals = {STEAM: signal(12.4, (30, 4, 11)), MAKER: signal(8, (30, 4, 5), (34, 6, 10))}
    assert listed(reviewed(small_site(utilities={"steam": CURVE}), signals)) == [("steam", 30, 4, 0.75, 0)]


def test_a_later_move_of_the_plants_own_is_neither_loss_nor_catching_up():
    steam, site = signal(12.4, (30, 4, 11)), small_site(utilities={"steam": CURVE})
    lower = reviewed(site, {STEAM: steam, USER: signal(5, (30, 4, 3), (36, 30, 3))})
    higher = reviewed(site, {STEAM: steam, USER: signal(4, (30, 4, 2)), MAKER: signal(8, (34, 30, 10))})
    assert listed(lower) == listed(higher) == [("steam", 30, 4, 0.75, 2 * 4 * 4)]


def test_shortages_that_overlap_share_the_loss_by_their_depth():
    site = small_site(utilities={"steam": CURVE, "water": CURVE | {"capacity": 1}})
    signals = {
        STEAM: signal(12, (30, 4, 9)),
        "utilities.water.signal": signal(12, (32, 4, 11)),
        USER: signal(5, (30, 6, 3)),
    }
    assert listed(reviewed(site, signals)) == [
        ("steam", 30, 4, 0.25, 16 + 12),
        ("water", 32, 4, 0.75, 4 + 16),
    ]


def test_a_spike_is_no_shortage_and_a_gap_does_not_split_one():
    pressure = signal(12.4, (10, 1 / 12, 8), (30, 6, 10), (32, 2, np.nan), (60, 10, np.nan))
    review = reviewed(small_site(utilities={"steam": CURVE}), {STEAM: pressure})
    assert listed(review) == [("steam", 30, 6, 0.5, 0)]
    assert review.utilities["steam"].known_hours == 86


def test_a_moments_loss_of_an_on_off_utility_counts_if_it_trips_an_area():
    air = {"kind": "on_off", "curve": [[4, 0], [4.5, 1]]}
    site = small_site(utilities={"air": air}, areas={"user": {"utilities": {"air": 1}}})
    review = reviewed(site, {"utilities.air.signal": signal(6, (30, 1 / 12, 1)), USER: signal(5, (30, 7, 0))})
    assert listed(review) == [("air", 30, 1 / 12, 0, 5 * 4 * 7)]


def test_a_headers_shortage_outlasts_its_sag():
    site = small_site(utilities={"steam": {"header": {"normal": 12, "deadband": 0.2, "gain": 10}}})
    review = reviewed(site, {STEAM: signal(12, (30, 0.5, 11.1)), USER: signal(5, (30.5, 7.5, 2.75))})
    assert listed(review) == [("steam", 30, 8, 0.7, 2.25 * 4 * 7.5)]


def test_a_shortage_that_the_advice_met_in_time_counts_though_the_header_never_sagged():
    site = small_site(utilities={"steam": {"header": {"normal": 12, "deadband": 0.2, "gain": 10}}})
    signals = {STEAM: signal(12), "advice:utilities.steam.available": signal(1, (30, 5, 0.6))}
    assert listed(reviewed(site, signals | {USER: signal(5, (30, 5, 2))})) == [("steam", 30, 5, 0.6, 60)]


def test_the_loss_in_a_simulated_plants_history_is_the_one_that_the_study_finds():
    site = small_site(utilities={"steam": CURVE})
    cut = {"utility": "steam", "start_hour": 8, "hours": 6, "available": 0.6}
    scenario = Scenario.parse(
        {"start": "2027-01-04", "hours": 36, "disturbances": [cut]}, "scenario", site=site
    )
    compared = Study(site).compare(scenario, ["pro_rata"])
    review = review_period(
        history_of(site, record_study(site, scenario, compared.runs["pro_rata"], 0)), {}, {}
    )
    assert review.loss == pytest.approx(compared.losses["pro_rata"].total, rel=0.03)


def test_an_area_under_maintenance_loses_nothing_to_a_shortage():
    work = [{"area": "user", "start": "2027-01-05T05:00", "end": "2027-01-05T17:00"}]
    signals = {STEAM: signal(12, (30, 2, 9)), USER: signal(5, (29, 12, 0)), MAKER: signal(10, (30, 2, 7))}
    assert listed(reviewed(small_site(utilities={"steam": CURVE}, maintenance=work), signals))[0][-1] == 6


def test_a_boilers_trip_is_a_shortage_and_the_fuel_that_it_saves_counts():
    boiler = {"outputs": {"steam": 1}, "min_rate": 2, "utilities": {"fuel": 1}}
    data = {
        "site": SMALL["site"],
        "utilities": {"steam": {}, "fuel": {"buy": {"price": {"00:00": 2, "08:00": 4}}}},
        "products": {"salt": {"margin": 50}},
        "areas": {
            "main": boiler | {"max_rate": 30},
            "spare": boiler | {"max_rate": 10, "start_cost": 70},
            "dryer": {"product": "salt", "max_rate": 10, "utilities": {"steam": 3}},
        },
    }
    rates = {"main": signal(30, (30, 4, 0)), "spare": signal(0, (30, 4, 9)), "dryer": signal(10, (30, 4, 3))}
    review = reviewed(
        SiteFile.parse(data, "site"), {f"areas.{name}.rate": rate for name, rate in rates.items()}
    )
    assert listed(review) == [("steam", 30, 4, 0.25, 7 * 50 * 4 - 21 * (2 * 2 + 2 * 4) + 70)]
    assert review.shortages[0][0].area == "main"


def test_the_advice_and_the_plan_are_set_against_what_was_run():
    signals = {
        "advice:status.valid": signal(1, (0, 12, 0), (12, 12, np.nan)),
        "advice:areas.user.setpoint": signal(5, (30, 18, 3)),
        USER: signal(5, (30.2, 8.8, 3)),
        "advice:areas.maker.setpoint": signal(0),  # An area that only rests does not count.
        MAKER: signal(0),
    }
    review = reviewed(small_site(), signals, {"user": {date(2027, 1, 5): 84.0, date(2027, 1, 9): 1.0}})
    assert (review.valid, review.followed) == (0.75, pytest.approx(63 / 72))
    assert review.days == [("user", date(2027, 1, 5), 84, pytest.approx(120 - 2 * 8.8, abs=0.1))]
