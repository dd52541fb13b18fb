"""The 2012 paper's site and its steam dip, on a node-opcua DCS."""

import pytest

from tests.support.cases import EXPECTED
from tests.support.dcs import NodeDcs
from tests.support.rig import Rig, example, tagged
from tests.support.sites import merged

CALM, DIP = EXPECTED["advise"][:2]


def paper_rig(folder, **options):
    """The 2012 paper's site, on which a dip with no prediction is taken to last the paper's five hours."""
    changes = {
        "utilities": {"mp_steam": {"expected_hours": 5}},
        "areas": {"a3": {"advice_tag": {"node": "s=a3.ADV", "scale": 0.001}}},
        "products": {"p1": {"level_tag": {"node": "s=p1.LEVEL", "range": [0, 0.6]}}},
        "opcua": {"write_stops": True, "bad_input_seconds": 0.5},
    }
    rig = Rig(folder, merged(tagged(example("utility-site")), changes), simulate=False, **options)
    values = {f"areas.{name}.rate": rate for name, rate in CALM["state"]["rates"].items()}
    values |= {f"products.{name}.level": level for name, level in CALM["state"]["levels"].items()}
    values |= {f"utilities.{name}.signal": 12.0 for name in rig.site.utilities}
    types = {"areas.a3.advice": "Int32", "areas.a1.advice": "Double", "opcua.valid": "Int32"}
    return rig, NodeDcs(rig.site, folder, values, types=types)


def holds(dcs, case):
    rates = {name: dcs.get(f"areas.{name}.advice") for name in case["first_rates"]}
    return dcs.get("opcua.valid") and rates == pytest.approx(case["first_rates"], abs=0.003)
