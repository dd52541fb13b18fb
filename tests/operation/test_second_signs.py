"""What confirms that a boiler has tripped, and what does not."""

import pytest

from models.operation.areas import AreaBeliefs, Evidence
from tests.support.works import START, boiler_house

CALM = {"boiler": 24, "spare": 0, "turbine": 10, "letdown": 14, "reactor": 5}
DEAD = dict.fromkeys(CALM, 0)


def changes(*phases):
    """Each phase lasts 20 s. Returns the first change in each area, as its kind and its sign."""
    beliefs, found = AreaBeliefs(boiler_house(), {}, 2.0, {}), {}
    for n, phase in enumerate(phases):
        for second in range(20 * n, 20 * n + 20):
            found = beliefs.see(Evidence(START, second, **{"rates": CALM} | phase)) | found
    found.pop("letdown", None)
    return {name: tuple(change) for name, change in found.items()}


def test_a_sagging_header_confirms_the_boiler_and_that_confirms_its_users():
    assert changes({}, {"rates": DEAD, "utility_signals": {"hp": 28}}) == {
        "boiler": ("stopped", "header"),
        "turbine": ("stopped", "utility"),
        "reactor": ("stopped", "utility"),
    }


def test_meters_that_die_together_under_normal_pressure_confirm_nothing():
    found = changes({}, {"rates": DEAD, "utility_signals": {"hp": 39.6}})
    assert found == dict.fromkeys(["boiler", "turbine", "reactor"], ("suspected", None))


@pytest.mark.parametrize("area", ["turbine", "reactor"])
def test_a_user_with_its_steam_is_only_suspected(area):
    assert changes({}, {"rates": CALM | {area: 0}}) == {area: ("suspected", None)}


@pytest.mark.parametrize(
    ("before", "after", "change"),
    [(24, 0, ("stopped", "meter")), (24, 24, ("suspected", None)), (0, 0, ("suspected", None))],
)
def test_the_fuel_meters_confirm_a_stop_unless_they_were_dead_before(before, after, change):
    stop = {"rates": CALM | {"boiler": 0}, "implied_rates": {"boiler": after}}
    assert changes({"implied_rates": {"boiler": before}}, stop) == {"boiler": change}
