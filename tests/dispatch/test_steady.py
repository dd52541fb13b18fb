import pytest
from pytest import approx

from models.formulation.steady import steady_state
from tests.dispatch.sites import chain, pair
from tests.support.cases import EXPECTED, case_site


def test_the_2012_paper_has_the_same_steady_state():
    steady = steady_state(case_site("utility-site/site.toml"))
    assert list(steady.rates.values()) == approx([1, 0.5, 0.2, 0.1, 0.2, 0.2])
    assert [steady.sales[name] for name in ("p1", "p2", "p3")] == approx([0.2, 0.3, 0])
    assert steady.profit == approx(0.7)


def test_site_10_earns_the_independently_computed_value():
    case = EXPECTED["study"][-1]
    assert steady_state(case_site(case["site"])).profit * case["hours"] == approx(case["calm_value"])


@pytest.mark.parametrize(
    ("changes", "rates"),
    [
        ({"utilities.steam.capacity": 20}, [10, 5]),
        # Steam for 1.5 t/h is left, which is below min_rate: 9 and 2 earn 980, and 10 alone earns 1000.
        ({"utilities.steam.capacity": 13}, [10, 0]),
        ({"utilities.steam.capacity": 13.9}, [9.9, 2]),
        ({"areas.cheap.utilities.steam": {"per_unit": 2, "fixed": 6}}, [10, 7]),
        (
            {"utilities.steam.capacity": 20, "areas.cheap.utilities.steam": {"per_unit": 2, "fixed": -6}},
            [10, 8],
        ),
        ({"products.lead.max_sales": 3}, [10, 3]),
        ({"products.lead.margin": -1}, [10, 0]),
        ({"products.lead.transport": {"default": 168, "sat": 0, "sun": 0}}, [10, 5]),
    ],
)
def test_limits_shape_the_steady_state(changes, rates):
    assert list(steady_state(pair(changes)).rates.values()) == approx(rates)


def test_a_recycle_is_taken_out_of_sales():
    steady = steady_state(chain({"areas.up.inputs": {"end": 0.05}}))
    assert steady.sales == approx({"mid": 2, "end": 7.5})
