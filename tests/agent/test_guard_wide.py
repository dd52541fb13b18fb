"""The guard on a site with boilers, routes and trades: advice written by hand, and each way to spoil it."""

import pytest

from agent import guard
from models.dispatch.result import Advice, GaveWay
from models.site import Site
from models.state import State
from tests.support.sites import MIDNIGHT, merged

SITE = {
    "site": {"name": "Works", "timezone": "UTC"},
    "utilities": {
        "gas": {"buy": {"price": 10, "max": 25}},
        "steam": {"demand": {"00:00": 2, "00:30": 6}, "sell": {"price": 0, "max": 3}},
    },
    "products": {"ore": {"buy": {"price": 1}}, "gold": {"margin": 9}, "ash": {"sell": {"price": 0}}},
    "areas": {
        "mill": {
            "product": "gold",
            "max_rate": 12,
            "inputs": {"ore": 1},
            "outputs": {"ash": 0.5},
            "utilities": {"steam": 2},
        },
        "boiler": {
            "outputs": {"steam": 1},
            "max_rate": 40,
            "min_run_hours": 4,
            "routes": {"gas": {"utilities": {"gas": 1}, "min_rate": 5}, "waste": {"max_rate": 8}},
            "limits": {"sulphur": {"mean": {"gas": 0, "waste": 4}, "max": 1}},
        },
        "spare": {"outputs": {"steam": 1}, "min_rate": 2, "max_rate": 9, "warmup_hours": 2},
    },
}
STATE = {"time": MIDNIGHT, "rates": {"mill": 10, "boiler": 24, "spare": 0}}
ADVICE = {
    "rates": {"mill": 10, "boiler": 24, "spare": 0},
    "routes": {"gas": 20, "waste": 4},
    "sales": {"ore": 0, "gold": 10, "ash": 0},
    "bought": {"gas": 20, "ore": 10},
    "disposed": {"steam": 0, "ash": 5},
    "unmet": {},
}
AT_REST = {key: dict.fromkeys(table, 0) for key, table in ADVICE.items()} | {"unmet": {"steam": 4}}
UNMET = ("demand", "steam", 4)


def inputs(site=None, state=None, gave_way=(), starts=None, **changes):
    site = Site.parse(merged(SITE, site or {}), "site")
    tables = {key: {name: [n] for name, n in table.items()} for key, table in merged(ADVICE, changes).items()}
    gave_way = [GaveWay(limit=limit, name=name, hour=0, amount=amount) for limit, name, amount in gave_way]
    tables |= {"routes": {"boiler": tables["routes"]}, "gave_way": gave_way, "starts": starts or {}}
    advice = Advice.model_construct(levels={}, prices={}, **tables)
    return site, State.parse(merged(STATE, state or {}), "state", site=site), advice


def limit(**keys):
    return {"limits": {"cap": keys}}


WITH_SPARE = {"rates": {"boiler": 22, "spare": 2}, "routes": {"gas": 18}, "bought": {"gas": 18}}
NO_GAS = {"utilities": {"gas": 0}, "up_hours": {"boiler": 1}}
TANK = {"utilities": {"steam": {"tank": {"min": 1, "max": 5}}}}
DRAWING = {"rates": {"boiler": 22}, "routes": {"gas": 18}, "bought": {"gas": 18}}
HELD = {"holds": {"boiler": {"low": 24, "high": 24}}}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"starts": {"spare": 5}},
        WITH_SPARE | {"state": {"warming_hours": {"spare": 2}}},
        AT_REST | {"state": NO_GAS, "gave_way": [UNMET, ("min_run_hours", "boiler", 3)]},
        DRAWING | {"site": TANK, "state": {"levels": {"steam": 3}}},
        {"site": limit(sum={"boiler": 1}, max=20), "state": HELD, "gave_way": [("max", "cap", 4)]},
        {"site": limit(running={"spare": 1}, min=1), "gave_way": [("min", "cap", 1)]},
    ],
)
def test_right_advice_passes(changes):
    assert guard.faults(*inputs(**changes)) == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"routes": {"waste": 3}}, "would sum to 23"),
        ({"routes": {"waste": None}}, "the routes are not for this site"),
        ({"routes": {"gas": 17, "waste": 7}, "bought": {"gas": 17}}, "boiler.sulphur would be at 1.16667"),
        ({"site": {"areas": {"boiler": {"routes": {"waste": {"max_rate": 3}}}}}}, "route waste of boiler"),
        ({"site": {"areas": {"boiler": {"routes": {"gas": {"min_rate": 21}}}}}}, "route gas of boiler"),
        ({"site": {"areas": {"mill": {"limits": {"dust": {"sum": {"ash": 1}, "max": 4}}}}}}, "mill.dust"),
        ({"bought": {"gas": 19}}, "gas would be overdrawn"),
        ({"bought": {"gas": float("nan")}}, "not finite"),
        ({"bought": {"ore": 9}}, "ore would fall to -1"),
        ({"disposed": {"ash": 4}}, "ash would rise to 1"),
        ({"disposed": {"ash": 4}, "sales": {"ash": 1}}, "sales of ash would be 1"),
        ({"state": {"utilities": {"gas": 0.5}}}, "20 of gas would be bought; at most 12.5"),
        ({"state": {"missing": {"steam": 1}}}, "steam would be overdrawn"),
        ({"state": {"time": "2027-01-04T00:15"}}, "steam would be overdrawn: 25 used"),
        (DRAWING, "steam would be overdrawn: 24 used, 22 available"),
        (DRAWING | {"gave_way": [("utility", "steam", 2)]}, "steam would be overdrawn"),
        (DRAWING | {"site": TANK, "state": {"levels": {"steam": 2}}}, "steam would fall to 0"),
        (DRAWING | {"unmet": {"steam": 2}}, "the demand for steam would be 2 short"),
        (DRAWING | {"unmet": {"steam": 2}, "gave_way": [("demand", "steam", 1)]}, "would be 2 short"),
        ({"rates": {"boiler": 25}, "routes": {"waste": 5}}, "1 of steam would be made with nowhere to go"),
        (
            {"rates": {"boiler": 28}, "routes": {"gas": 24}, "bought": {"gas": 24}, "disposed": {"steam": 4}},
            "4 of steam would be sold; at most 3",
        ),
        ({"site": {"areas": {"spare": {"utilities": {"gas": {"idle": 1}}}}}}, "gas would be overdrawn"),
        (WITH_SPARE | {"state": {"warming_hours": {"spare": 1.5}}}, "1.5 h of warming up"),
        ({"starts": {"spare": 1}}, "spare cannot run at 1"),
        ({"starts": {"spare": 5}, "state": {"holds": {"spare": {"low": 0, "high": 0}}}}, "it is held"),
        ({"state": {"areas": {"boiler": 0.5}}}, "boiler is given 24 during its outage"),
        (AT_REST | {"state": NO_GAS, "gave_way": [UNMET]}, "3.0 h short of its min_run_hours"),
        ({"site": limit(sum={"boiler": 1}, max=20)}, "the limit cap would be at 24"),
        ({"site": limit(sum={"boiler": 1}, max=20), "gave_way": [("max", "cap", 4)]}, "the limit cap"),
        ({"site": limit(running={"spare": 1}, min=1)}, "the limit cap would be at 0"),
        ({"state": {"suspected": ["boiler"], "setpoints": {"boiler": 30}}}, "must keep its setpoint"),
        ({"state": {"suspected": ["mill"]}, "bought": {"ore": 0}, "disposed": {"ash": 0}}, "gold would fall"),
    ],
)
def test_wrong_advice_is_refused_with_its_cause(changes, words):
    assert words in " ".join(guard.faults(*inputs(**changes)))


def test_rounding_may_use_what_can_be_bought_and_no_more():
    rates = ADVICE["rates"]
    assert guard.rounding_faults(*inputs(), rates | {"boiler": 25}) == []
    assert "steam would be overdrawn" in guard.rounding_faults(*inputs(), rates | {"mill": 11})[0]
    assert "sulphur" in guard.rounding_faults(*inputs(), rates, {"boiler": {"gas": 17, "waste": 7}})[0]
