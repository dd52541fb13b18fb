"""From a plan to hourly references."""

import pytest

from models.days import DAY, HOUR
from models.network import Network
from models.operation.ledger import Ledger
from models.operation.references import plan_reference
from models.orders import OrderLine
from models.plan.result import Plan, Steps
from tests.support.sites import MIDNIGHT, small_site

SITE, TODAY = small_site(), MIDNIGHT.date()
NONE = {"base": [0, 0], "resin": [0, 0]}
PLAN = Plan(
    status="optimal",
    objective=0,
    bound=0,
    days=[TODAY, TODAY + DAY],
    production={"maker": [144, 168], "user": [72, 96]},
    shipped={"base": [48, 72], "resin": [72, 96]},
    forecast_sales=NONE,
    levels={"base": [74, 74], "resin": [0, 0]},
    backlog=NONE,
    start=MIDNIGHT,
    start_levels={"base": 50},
)


def reference_after(hours, maker, plan=PLAN):
    ledger = Ledger.open(SITE, MIDNIGHT)
    ledger.take_orders([OrderLine(TODAY, "resin", 72), OrderLine(TODAY + DAY, "resin", 96)])
    ledger.record(MIDNIGHT + hours * HOUR, {"maker": maker, "user": 3}, {"base": 2, "resin": 3})
    return plan_reference(Network(SITE), plan, ledger, MIDNIGHT + hours * HOUR)


def test_each_day_is_spread_evenly_and_only_what_is_owed_may_be_sold():
    reference = reference_after(22, maker=6)
    assert reference.rates["maker"][:4] == pytest.approx([6, 6, 7, 7])
    assert reference.levels["base"][:3] == pytest.approx([73, 74, 74])
    assert reference.sales_limit["resin"][:3] == pytest.approx([6, 6, 102])


def test_a_shortfall_is_made_up_within_the_day_but_a_meters_error_is_not():
    assert reference_after(12, maker=5).rates["maker"][11:13] == pytest.approx([6 + (12 - 0.72) / 12, 7])
    assert reference_after(12, maker=5.95).rates["maker"][0] == pytest.approx(6)


def test_a_shortfall_is_made_up_only_in_the_hours_in_which_the_area_runs():
    steps = Steps(
        ends=[MIDNIGHT + hours * HOUR for hours in (10, 16, 24, 48)],
        rates={"maker": [8, 0, 8, 7], "user": [3, 3, 3, 4]},
        sales={"base": [2, 2, 2, 3], "resin": [3, 3, 3, 4]},
        levels={"base": [80, 50, 74, 74]},
    )
    reference = reference_after(8, maker=7, plan=PLAN.model_copy(update={"steps": steps}))
    raised = 8 + (8 - 0.72) / 10
    assert reference.rates["maker"][:17] == pytest.approx([raised] * 2 + [0] * 6 + [raised] * 8 + [7])
    assert reference.levels["base"][1:3] == pytest.approx([80, 75])
