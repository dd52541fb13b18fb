"""What the API would say of a site that follows its advice, for a page that has no agent for it."""

from datetime import timedelta

from agent.console.snapshot import AreaStatus, Snapshot
from agent.runtime.measured import Measured
from agent.web.view import View
from models.dispatch.dispatcher import Dispatcher
from models.formulation.steady import steady_state
from models.state import State


def steady_snapshot(site, time, means={}):  # noqa: B006
    steady, levels = steady_state(site, means), {name: one.tank.aim for name, one in site.tanks.items()}
    advice = Dispatcher(site).solve(State(time=time, rates=steady.rates, routes=steady.routes, levels=levels))
    inputs = {f"areas.{name}.rate": Measured(rate, "good") for name, rate in steady.rates.items()}
    for name, level in levels.items():
        inputs[f"{'products' if name in site.products else 'utilities'}.{name}.level"] = Measured(
            level, "good"
        )
    areas = {name: AreaStatus(routes=routes) for name, routes in steady.routes.items()}
    available, until = {name: [1.0] for name in site.utilities}, time + timedelta(hours=1)
    return Snapshot(
        time, "live", True, "", 0, 1, advice, time, until, inputs=inputs, areas=areas, available=available
    )


def answer_with(page, site, now):
    view = View(site)
    status = view.status(now)
    advice = now.advice.model_dump(mode="json") | {
        "valid": True,
        "sequence": 1,
        "issued_at": now.time.isoformat(),
    }
    page.route("**/v1/site", lambda route: route.fulfill(body=view.description.model_dump_json()))
    page.route("**/v1/status", lambda route: route.fulfill(body=status.model_dump_json()))
    page.route("**/v1/advice", lambda route: route.fulfill(json=advice))
