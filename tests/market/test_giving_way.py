"""A two-grade plant that can be worked out on paper: what gives way, and moving on in time.

Either grade makes 100 kg a slot from 100 kg of feed. A change takes half a slot and makes 50 kg off-spec.
"""

import pickle
from dataclasses import replace

import pytest

from models.errors import SitepilotError
from models.grades.market import solve
from models.grades.market.advance import advance, advance_decisions
from models.grades.market.case import Change, Deal, Grade, MarketCase, Stock
from models.grades.market.replay import replay
from models.grades.market.result import Decisions


def plant(*deals, a=None, feed=None, interest=0.0):
    def stock(label, value, **changes):
        return Stock(label, label, 0, 10_000, 0, 0, value)._replace(**changes)

    return MarketCase(
        grades=(Grade("A", 10, (10,)), Grade("B", 10, (10,))),
        changes=(Change("A", "B", 1, 5, 0, 0, 50, (30,)), Change("B", "A", 1, 5, 0, 0, 50, (30,))),
        products=(stock("A", 1.1, **a or {}), stock("B", 1), stock("off", 0)),
        off_spec="off",
        materials=(stock("feed", 0.5, **{"initial_kg": 1000, **(feed or {})}),),
        deals=deals,
        slot_hours=10,
        horizon=6,
        initial_grade="A",
        interest_per_slot=interest,
    )


def order(item, number, kg, *slots, firm=True, price=2):
    return Deal("sale", item, number, kg, price, slots, firm)


def solved(case, **options):
    return solve.solve_schedule(case, time_limit=600, wheels=False, **options)


def test_of_two_orders_that_clash_the_smaller_is_named():
    schedule = solved(plant(order("A", 1, 300, 4), order("B", 7, 200, 4)))
    assert (schedule.status, schedule.unmet) == ("relaxed", [("sale", "B", 7)])
    assert schedule.warnings == [
        "No schedule can keep all firm orders and stock limits.",
        'The firm sale 7 of product "B" (200 kg of B, due by slot 4) is not met.',
    ]
    assert schedule.objective == pytest.approx(300 * 2 + 200 * 1.1 + 500 * 0.5)


def test_an_order_comes_before_the_final_minimum_but_an_opportunity_does_not():
    firm = solved(plant(order("A", 1, 300, 4), a={"final_min_kg": 250}))
    assert (firm.status, firm.unmet) == ("relaxed", [])
    assert "A ends 50 kg below" in firm.warnings[1] and 'sale 1 of product "A"' in firm.warnings[1]
    free = solved(plant(order("A", 1, 300, 4, firm=False, price=100), a={"final_min_kg": 250}))
    assert (free.status, free.decisions.deals) == ("optimal", {})


def test_a_firm_purchase_that_does_not_fit_is_named():
    schedule = solved(plant(Deal("purchase", "feed", 1, 900, 0.5, (2,), True), feed={"max_kg": 1000}))
    assert schedule.unmet == [("purchase", "feed", 1)]


def test_feed_that_runs_out_anyway_is_bought_early_and_causes_no_needless_changes():
    dear = Deal("purchase", "feed", 1, 100, 3, (2, 5), False)
    schedule = solved(plant(dear, feed={"initial_kg": 150}))
    assert (schedule.decisions.grades, schedule.decisions.deals) == (["A"] * 6, {dear.key: 2})
    assert "feed is below its minimum from slot 4, by up to 250 kg" in schedule.warnings[1]


def test_a_stock_measured_outside_its_limits_is_reported_and_not_sold_from():
    schedule = solved(plant(order("A", 1, 5, 1, firm=False, price=100), a={"min_kg": 50, "initial_kg": 40}))
    assert (schedule.status, schedule.decisions.deals) == ("relaxed", {})
    assert schedule.warnings == ["A is below its minimum from slot 1, by up to 10 kg."]


def test_deals_in_the_first_slot_are_shipped_and_paid():
    buy = Deal("purchase", "feed", 1, 500, 0.4, (1,), True)
    schedule = solved(
        plant(order("A", 1, 30, 1), buy, a={"initial_kg": 40}, feed={"initial_kg": 0}, interest=0.1)
    )
    assert (schedule.products["A"][0], schedule.materials["feed"][:2], schedule.cash[0]) == (
        10,
        [0, 400],
        -140,
    )
    assert schedule.objective == pytest.approx(-140 * 1.1**5 + 510 * 1.1)


CASE = plant(order("A", 1, 100, 2), order("A", 2, 50, 3), order("B", 1, 200, 6), interest=0.01)


@pytest.mark.parametrize("slots", [0, 1, 2, 4])
def test_the_rest_of_a_schedule_stays_best_when_all_goes_to_plan(slots):
    first = solved(CASE)
    later = advance(
        CASE,
        slots,
        grade=first.decisions.grades[slots],
        products={label: levels[slots] for label, levels in first.products.items()},
        materials={label: levels[slots] for label, levels in first.materials.items()},
        done=[key for key, slot in first.decisions.deals.items() if slot <= slots + 1],
        cash=first.cash[slots],
    )
    second = solved(pickle.loads(pickle.dumps(later)), previous=advance_decisions(first.decisions, slots))
    assert second.objective == pytest.approx(first.objective)
    assert second.decisions.grades == first.decisions.grades[slots:]


def test_advancing_keeps_what_is_due_now_overdue_or_can_wait():
    now = {"grade": "B", "products": {"A": 150, "B": 0, "off": 0}, "materials": {"feed": 900}}
    late = advance(CASE, 2, **now)
    assert [deal.slots for deal in late.deals] == [(), (1,), (4,)]
    schedule = solved(late, previous=Decisions(["A", "gone"], [9], {("sale", "gone", 1): 1}))
    assert (schedule.unmet, schedule.decisions.deals["sale", "A", 2]) == ([("sale", "A", 1)], 1)
    assert "overdue" in schedule.warnings[1]
    assert solved(advance(CASE, 2, **now, grace=2)).status == "optimal"
    assert [deal.key for deal in advance(CASE, 2, **now, horizon=3, done=[("sale", "A", 1)]).deals] == [
        ("sale", "A", 2)
    ]
    for wrong in ({"grade": "C"}, {"materials": {}}, {"materials": {"feed": float("nan")}}, {"horizon": 1}):
        with pytest.raises(ValueError):
            advance(CASE, 2, **now | wrong)


def test_a_schedule_that_the_replay_does_not_confirm_is_never_returned(monkeypatch):
    monkeypatch.setattr(
        solve, "replay", lambda case, decisions: replay(replace(case, slot_hours=11), decisions)
    )
    with pytest.raises(SitepilotError, match="replay"):
        solved(CASE)
