"""The multi-grade demo site, with a market that is small enough to work out on paper."""

import shutil
import tomllib

from agent.files.examples import examples_folder
from tests.support.reactor import REACTOR_FOLDER
from tests.support.sites import merged

SALES = "product,sale,amount_kg,price_per_kg,slots,is_order\n"
GRADES = "areas.reactor.grades"
UNSTEERED = dict.fromkeys(("model", "measurement_tags", "setpoint_tags", "advice_tags", "write_setpoints"))


def graded_site(folder, first_slot, **grades):
    """Site data, with its market written to `folder`. The only change, from 5 to 2, pays at once."""
    demo, market = examples_folder() / "demo-grades", folder / "market"
    market.mkdir()
    for source in (
        demo / "raw_materials.csv",
        REACTOR_FOLDER / "rates.csv",
        REACTOR_FOLDER / "trajectories.json",
    ):
        shutil.copy(source, market)
    changes = (REACTOR_FOLDER / "transitions.csv").read_text().splitlines(keepends=True)
    tables = {
        "transitions": changes[0] + next(row for row in changes if row.startswith("5,2,1,")),
        "products": (demo / "products.csv").read_text().replace("0.98", "9.80"),
        "parameters": "name,value\nslot_hours,2\nhorizon,40\ninitial_grade,5\n",
        "sales": SALES + "1,1,10000,1.5,39,1\n",
        "purchases": "material,purchase,amount_kg,price_per_kg,slots,is_order\n1,1,1000,9,39,0\n",
    }
    for name, text in tables.items():
        (market / f"{name}.csv").write_text(text)
    own = {"market": "market", "plant": None, "first_slot": first_slot.isoformat(), "time_limit_seconds": 0.5}
    data = tomllib.loads((demo / "site.toml").read_text())
    return merged(merged(data, {"hmi": None}), with_grades(**own | grades))


def with_grades(**keys):
    return {"areas": {"reactor": {"grades": keys}}}


def grades_when(rig, condition, what=None):
    """The first status of the reactor's grades that meets `condition`."""
    status = rig.wait_status(lambda now: condition(now["areas"]["reactor"]["grades"]), what)
    return status["areas"]["reactor"]["grades"]
