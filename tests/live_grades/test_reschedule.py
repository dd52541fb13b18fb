"""A line that makes 100 kg/h of A or B from 100 kg/h of feed, in slots of 10 h.

A change takes 4 h and makes 50 kg of the old grade, 300 kg of off-spec and 50 kg of the new. A is worth more,
so B is made only for an order, and as late as can be.
"""

from dataclasses import replace

import pytest

from agent.grades.market import doubt
from agent.grades.progress import Progress, follow
from agent.grades.reschedule import Request, reschedule
from agent.grades.saved import SavedMarket
from agent.grades.timetable import GradeChange
from models.days import HOUR
from models.grades.market.case import Change, Deal, Grade, MarketCase, Stock
from tests.support.sites import MIDNIGHT


def at(hours):
    return MIDNIGHT + hours * HOUR


def order(kg, *slots, grade="B", number=1):
    return Deal("sale", grade, number, kg, 3.0, slots, True)


def market(*deals):
    return MarketCase(
        grades=(Grade("A", 100, (100,)), Grade("B", 100, (100,))),
        changes=tuple(Change(*pair, 1, 4, 50, 50, 300, (400,)) for pair in ("AB", "BA")),
        products=tuple(Stock(p, p, 0, 1e5, 0, 0, value) for p, value in (("A", 2), ("B", 1.9), ("off", 0))),
        off_spec="off",
        materials=(Stock(1, "feed", 0, 1e5, 0, 0, 0.5),),
        deals=deals,
        slot_hours=10,
        horizon=6,
        initial_grade="A",
    )


def scheduled(case, hours, previous=None, grade="A", change=None, **stocks):
    stocks = {"A": 5000.0, "B": 0.0, "off": 0.0} | stocks
    now = at(hours)
    return reschedule(
        Request(case, MIDNIGHT, now, now, grade, change, stocks, {"feed": 9000.0}, previous, 20)
    )


def changes(table):
    return [(change.target, (change.start - MIDNIGHT) / HOUR) for change in table.changes]


def test_the_measured_stock_decides_whether_and_when_to_change():
    case = market(order(2000, 6))
    assert changes(scheduled(case, 1, B=2000)) == []
    assert changes(scheduled(case, 1, B=1000)) == [("B", 36)]
    assert changes(scheduled(case, 1, B=0)) == [("B", 26)]


def test_what_the_slot_has_made_so_far_is_not_counted_twice():
    table = scheduled(market(), 13)
    assert [slot.start for slot in table.slots] == [at(10), at(20), at(30), at(40)]
    assert (table.slots[1].stocks_kg["A"], table.slots[1].materials_kg["feed"]) == pytest.approx((5700, 8300))


def test_a_change_is_not_dated_in_the_past():
    case = market(order(1000, 3))
    assert changes(scheduled(case, 5))[0] == ("B", 6)
    late = scheduled(case, 7)
    assert all(change.start > at(7) for change in late.changes)
    assert [(deal.item, deal.time) for deal in late.deals] == [("B", None)] and late.status == "relaxed"


def test_a_change_that_is_under_way_is_finished_although_its_order_has_gone():
    change = GradeChange(source="A", target="B", mode=1, start=at(6), end=at(10))
    table = scheduled(market(), 8, change=change)
    assert table.changes[0] == change and [slot.grade for slot in table.slots[:2]] == ["A", "B"]
    assert table.slots[1].stocks_kg == pytest.approx({"A": 5000, "off": 150, "B": 50})


@pytest.mark.parametrize("shipped", [0, 400, 1000])
def test_a_sale_of_this_slot_counts_once_however_much_of_it_has_left(shipped):
    case = market(order(1000, 2))
    table = scheduled(case, 0, B=1200)
    for hours in (11, 18):
        table = scheduled(case, hours, table, B=1200 - shipped)
        assert table.slots[1].stocks_kg["B"] == pytest.approx(200) and table.deals[0].time == at(10)


def test_a_deal_that_is_done_is_not_done_again_in_its_later_slot():
    first = scheduled(market(order(1000, 2)), 0, B=1000)
    case = market(order(1000, 2, 6))
    second = scheduled(case, 21, first)
    third = scheduled(case, 31, second)
    assert (third.deals, changes(third), [deal.time for deal in third.done]) == ([], [], [at(10)])


def test_an_unmet_order_stays_owed_but_one_from_before_the_first_schedule_does_not():
    case = market(order(1000, 2))
    assert scheduled(case, 21).deals == []
    again = scheduled(case, 21, scheduled(case, 0))
    assert again.deals[0].time in (at(40), at(50)) and changes(again)[0][0] == "B"
    assert 'The sale 1 of product "B" is late.' in again.warnings


def test_the_last_slot_of_the_market_can_be_scheduled():
    change = GradeChange(source="A", target="B", mode=1, start=at(46), end=at(50))
    table = scheduled(market(order(40, 6), order(40, 6, number=2)), 47, change=change)
    assert table.end == at(50) and [deal.time for deal in table.deals] == [at(50), None]


def test_a_line_that_misses_a_change_has_left_its_schedule():
    table = scheduled(market(order(2000, 6)), 1)
    assert table.ahead("A", at(26.5)) == table.changes and table.ahead("B", at(26.5)) == []
    assert table.ahead("A", at(27.5)) is None and table.ahead("B", at(20)) is None


def test_the_plant_has_the_last_word_on_the_grade():
    def after(progress, *seen):
        for hours, grade in seen:
            progress = follow(progress, at(hours), grade, stated=False, step=HOUR / 4)
        return progress and (progress.grade, progress.aim)

    change = GradeChange(source="A", target="B", mode=1, start=at(0), end=at(4))
    begun = Progress(grade="A", time=at(3), change=change)
    assert after(begun, (3.5, "C"), (4, None)) == ("A", "B")
    assert after(begun, (4, "B")) == ("B", "B")
    assert after(begun, (4, "A"), (4.5, "A")) == ("A", "B")
    assert after(begun, (4, "A"), (5, "A")) == ("A", "A")
    assert after(begun, (30, "C")) == ("C", "C")
    assert after(begun, (30, None)) is None and after(None, (0, None)) is None


def test_tables_that_look_cut_off_are_doubted():
    case = market(*(order(10, 6, number=n) for n in range(10)))
    whole = SavedMarket(case=case, files={"sales.csv": (200, True)})
    short = SavedMarket(case=replace(case, deals=case.deals[:4]), files={"sales.csv": (90, True)})
    assert "first 4 of its 10 rows" in doubt(short, whole, 1) and doubt(short, whole, 301) is None
    assert "breaks off" in doubt(SavedMarket(case=case, files={"sales.csv": (198, False)}), whole, 301)
    assert SavedMarket.model_validate(whole.model_dump(mode="json")) == whole
