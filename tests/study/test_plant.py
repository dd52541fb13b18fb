"""The plant, on cases worked out on paper and on random sites."""

import numpy as np
import pytest

from models.site import Utility
from models.study.plant import Plant, signal_of
from tests.support.random_sites import START, random_site
from tests.support.sites import MIDNIGHT, small_site

FULL = np.array([10.0, 5.0])


def plant_at(level=50.0, options=None, **changes):
    return Plant(small_site(**changes), MIDNIGHT, FULL, np.array([level, 0.0]), **options or {})


def run(plant, rates=FULL, sales=5.0, steam=1.0, hours=1.0):
    return plant.step(hours, np.array(rates, dtype=float), np.array([sales, 0.0]), np.array([steam]))


def test_short_steam_throttles_both_areas_by_one_factor():
    plant = plant_at()
    step = run(plant, steam=0.6, hours=0.5)
    assert [*step.rates, *step.sales, *step.demand] == pytest.approx([6, 3, 5, 3, 30])
    assert plant.levels == pytest.approx([50 + 0.5 * (6 - 3 - 5), 0, 0])


@pytest.mark.parametrize(("fixed", "factor"), [(3, 12 / 30), (-4, 19 / 30), (-19, 0.9)])
def test_a_fixed_draw_is_not_cut(fixed, factor):
    areas = {"user": {"utilities": {"steam": {"per_unit": 4, "fixed": fixed}}}}
    step = run(plant_at(areas=areas), steam=0.3 if fixed == -19 else 0.5)
    assert step.rates == pytest.approx(factor * FULL)


def test_an_area_pushed_below_its_minimum_trips_and_serves_its_start_up_time():
    plant = plant_at(areas={"maker": {"min_rate": 1}})
    step = run(plant, steam=0.3)
    assert step.rates == pytest.approx([9, 0])  # the maker gets the steam that the trip frees
    assert [run(plant).rates[1] for _ in range(7)] == [0] * 6 + [5]
    assert plant.stops.tolist() == [0, 1]


def test_an_area_rides_through_a_short_squeeze():
    plant = plant_at(options={"trip_hours": 0.25})
    rates = [run(plant, steam=0.3, hours=0.1).rates[1] for _ in range(3)]
    assert rates == pytest.approx([1.5, 1.5, 0])


def test_a_sag_within_the_deadband_trips_nothing():
    steam = {"steam": {"header": {"normal": 12, "deadband": 0.2, "gain": 5}}}
    for supply, stops in ((11.1, 0), (10.9, 2)):
        assert run(plant_at(utilities=steam), [4, 2], steam=supply / 30).stopped.sum() == stops


def test_an_empty_tank_stops_sales_first_and_then_starves_its_users():
    step = run(plant := plant_at(level=10.5), [4, 5])
    assert [*step.rates, step.sales[0], plant.levels[0]] == pytest.approx([4, 4.5, 0, 10])
    assert step.at_limit.tolist() == [True, False, False]


def test_a_full_tank_blocks_its_maker():
    step = run(plant := plant_at(level=99), sales=1)
    assert [*step.rates, plant.levels[0]] == pytest.approx([7, 5, 100])
    assert step.at_limit[0]


def test_a_product_with_no_tank_can_be_made_only_as_fast_as_it_leaves():
    step = run(plant_at(products={"resin": {"max_sales": 3}}))
    assert (step.rates[1], step.sales[1]) == pytest.approx((3, 3))


def test_no_more_leaves_in_a_day_than_its_transport_allows():
    plant = plant_at(products={"base": {"transport": {"mon": 45}}})
    assert [run(plant, [7, 5], hours=6).sales[0] for _ in range(5)] == pytest.approx([5, 2.5, 0, 0, 5])


def test_a_recycle_settles_where_it_balances():
    """With no tanks, user <= maker and maker <= user / 1.25 chase each other down to nothing."""
    loop = {"products": {"base": {"tank": None}}, "areas": {"maker": {"inputs": {"resin": 1.25}}}}
    assert run(plant_at(**loop)).rates.tolist() == [0, 0]
    loop["areas"]["maker"]["inputs"]["resin"] = 0.8
    assert run(plant_at(**loop)).rates == pytest.approx([6.25, 5])


def test_maintenance_and_on_off_utilities():
    work = {"area": "maker", "start": "2027-01-04T01:00", "end": "2027-01-04T02:00", "available": 0.5}
    plant = plant_at(maintenance=[work], utilities={"steam": {"kind": "on_off"}})
    assert [run(plant, steam=0.01).rates[0] for _ in range(3)] == [10, 5, 10]
    assert run(plant, steam=0).stopped.all()


def test_rate_noise_has_the_stated_size_whatever_the_step():
    plant = plant_at(options={"noise": np.random.default_rng(1)}, areas={"maker": {"rate_noise": 0.2}})
    rates = np.reshape([run(plant, [8, 5], 3, hours=0.5).rates[0] for _ in range(600)], (-1, 2))
    assert (rates[:, 0] == rates[:, 1]).all()
    assert (rates.mean(), rates.std()) == pytest.approx((8, 0.2), abs=0.03)


@pytest.mark.parametrize("seed", range(25))
def test_no_order_can_break_the_physics(seed):
    rng = np.random.default_rng(seed)
    site = random_site(rng, int(rng.integers(2, 9)))
    areas, tanks = list(site.areas.values()), [product.tank for product in site.products.values()]
    top = np.array([area.max_rate for area in areas])
    plant = Plant(site, START, top, np.array([rng.uniform(t.min, t.max) if t else 0 for t in tanks]))
    for _ in range(15):
        before, hours = plant.levels, rng.choice([0.05, 1, 7])
        asked, shares = top * rng.uniform(0.5, 1.2, len(top)), rng.uniform(0.6, 1.5, len(site.utilities))
        step = plant.step(hours, asked, rng.uniform(0, 9, len(tanks)), shares.clip(max=1))
        ran = list(zip(areas, step.rates, strict=True))
        assert all(q == 0 or 0.998 * area.min_rate <= q <= area.max_rate for area, q in ran)
        for p, (name, tank) in enumerate(zip(site.products, tanks, strict=True)):
            flow = sum(q * ((area.product == name) - area.inputs.get(name, 0)) for area, q in ran)
            assert plant.levels[p] == pytest.approx(before[p] + hours * (flow - step.sales[p]), abs=1e-5)
            assert tank is None or tank.min - 1e-5 <= plant.levels[p] <= tank.max + 1e-5
        for (name, utility), share in zip(site.utilities.items(), shares, strict=True):
            uses = [(area.utilities[name], q) for area, q in ran if q and name in area.utilities]
            use = sum(max(0, use.per_unit * q + use.fixed) for use, q in uses)
            assert utility.kind == "on_off" or use <= share * utility.capacity + 1e-6


@pytest.mark.parametrize("curve", [[[9, 0], [12, 1]], [[24, 1], [30, 0.9], [36, 0.4]], [[0, 0], [1, 1]]])
def test_a_curve_signal_reads_back_as_the_availability(curve):
    utility, (signals, shares) = Utility(capacity=1, curve=curve), np.array(curve).T
    for share in (0.4, 0.5, 0.95, 1):
        assert np.interp(signal_of(utility, share, 99), signals, shares) == pytest.approx(share)
