"""The agent's decision path in closed loop."""

import tomllib

import numpy as np
import pytest

from agent.files.orders import read_orders
from agent.files.scenario import load_scenario
from agent.files.site import SiteFile, load_site
from models.orders import OrderLine
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.cases import EXPECTED, case_path, case_site
from tests.support.sites import MIDNIGHT, merged, small_site


def scenario(site, hours, *disturbances, **more):
    data = {"start": MIDNIGHT, "hours": hours, "disturbances": disturbances, **more}
    return Scenario.parse(data, "scenario", site=site)


def steam(start_hour, hours, available, utility="steam", **more):
    return {"utility": utility, "start_hour": start_hour, "hours": hours, "available": available, **more}


@pytest.mark.parametrize(
    "case", EXPECTED["study"], ids=lambda c: f"{c['site']} {c['disturbances'][0]['utility']}"
)
def test_loss_is_near_the_least_possible(case):
    site = case_site(case["site"])
    result = Study(site).compare(scenario(site, case["hours"], *case["disturbances"]), ["agent"])
    assert result.calm.value == pytest.approx(case["calm_value"], rel=1e-6)
    most = 1.10 if case["site"].startswith("site-10") else 1.02
    assert 0.999 <= result.losses["agent"].total / case["least_loss"] <= most


def test_pro_rata_cuts_lose_what_they_do_on_paper():
    """Half the MP steam halves a2, a4 and a6, which add 0.3, 0.1 and 0.9 per unit."""
    site = case_site("utility-site/economic.toml")
    loss = (
        Study(site).compare(scenario(site, 12, steam(1, 5, 0.5, "mp_steam")), ["pro_rata"]).losses["pro_rata"]
    )
    assert loss.total == pytest.approx(0.85)
    assert loss.by_cause[1] == pytest.approx(5 * np.array([0, 0.3 * 0.25, 0, 0.1 * 0.05, 0, 0.9 * 0.1]))
    assert not loss.by_cause[[0, 2]].any()


@pytest.mark.long
@pytest.mark.parametrize("name", ["monthly-site", "two-areas"])
def test_a_month_delivers_every_order_and_no_more_with_no_stop(name):
    site = case_site(f"{name}/site.toml")
    month = load_scenario(case_path(f"{name}/scenario.toml"), site)
    lines = read_orders(month.orders, site).lines
    due = [line for line in lines if line.date.month == 1 and line.date.day <= 30]
    ordered = [sum(line.quantity for line in due if line.product == product) for product in site.products]
    run = (study := Study(site, lines)).run(month)
    assert list(study.ordered(month).values()) == pytest.approx(ordered)
    assert run.sold == pytest.approx(ordered, rel=5e-4)
    assert (run.sold <= np.array(ordered) + 1e-4).all()
    assert run.stops == 0


@pytest.mark.parametrize("told", [{}, {"predicted": False}])
def test_a_disturbance_between_the_hours_is_met_at_once(told):
    site = small_site(areas={"user": {"max_step": None}})
    run = Study(site).run(scenario(site, 6, steam(1.25, 2.5, 0.6, **told)))
    assert (run.steps.demand <= 30 * run.steps.available + 1e-6).all()
    assert run.hourly_mean(run.steps.available)[0] == pytest.approx([1, 0.7, 0.6, 0.7, 1, 1])
    assert run.steps.demand[0, run.steps.end == 4] == pytest.approx(30)


def test_notice_lets_the_agent_build_stock_and_lag_lets_the_shortage_bite():
    products = {"base": {"tank": {"target": 10}}, "resin": {"margin": 20}}
    site = small_site(products=products, areas={"user": {"max_step": None}})
    study = Study(site)
    warned, surprised = (study.run(scenario(site, 12, steam(4, 4, 0.8, notice_hours=n))) for n in (4, 0))
    assert warned.hourly_levels[0, 3] > surprised.hourly_levels[0, 3] + 1
    assert warned.value > surprised.value
    stops = [
        study.run(
            scenario(site, 4, steam(1, 2, 0.35), initial={"levels": {"base": 90}}, lag_minutes=lag)
        ).stops
        for lag in (10, 20)
    ]
    assert stops == [1, 2]  # one area cannot run on 35%; after 15 minutes of squeeze both trip


def test_late_orders_are_counted_line_by_line():
    site = small_site(plan={"horizon_days": 3})
    day = MIDNIGHT.date()
    orders = [OrderLine(day, "resin", 100.0), OrderLine(day, "resin", 30.0), OrderLine(day, "resin", 30.0)]
    run = Study(site, [*orders, OrderLine(day, "base", 100.0)]).run(scenario(site, 24))
    assert (run.sold[1], run.late_orders) == (pytest.approx(120, abs=5), 2)


@pytest.mark.parametrize("name", ["utility-site/economic.toml", "site-10/site.toml"])
def test_an_unpredicted_header_loss_causes_no_cycling_and_no_trip(name):
    data = tomllib.loads(case_path(name).read_text())
    capacity = data["utilities"]["mp_steam"]["capacity"]
    header = {"normal": 12, "deadband": 0.2, "gain": capacity / 6}
    site = SiteFile.parse(merged(data, {"utilities": {"mp_steam": {"header": header}}}), name)
    run = Study(site).run(scenario(site, 12, steam(1, 6, 0.55, "mp_steam", predicted=False), lag_minutes=3))
    end, load = run.steps.end, run.steps.demand[1] / capacity
    short = load[(end > 1.1) & (end <= 7)]
    assert run.stops == 0
    assert short.min() >= 0.53 and short.max() <= 0.55 + 0.2 / 6  # the pressure stays in its deadband
    assert (run.steps.expected[1, end >= 10] == 1).all()
    assert load[end >= 10].min() >= 0.95 * load[0] - 1e-9


def test_pro_rata_cuts_keep_one_factor_through_a_shortage_despite_a_step_limit():
    site = load_site(case_path("starter-chain/site.toml"))
    dip = {"utility": "steam", "start_hour": 0, "hours": 6, "available": 0.6}
    steps = Study(site, None).compare(scenario(site, 8, dip), ["agent", "pro_rata"]).runs["pro_rata"].steps
    factor = (0.6 * 30 - 1) / (0.3 * 20 + 4.2 * 5)
    assert list(steps.rates[0]) == pytest.approx([20 * factor] * 6 + [20 * factor + 4, 20])
