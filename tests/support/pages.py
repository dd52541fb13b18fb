"""What the API would say of a site that follows its advice, for a page that has no agent for it."""

import contextlib
from datetime import timedelta

from agent.console.snapshot import AreaStatus, Snapshot
from agent.runtime.measured import Measured
from agent.web.view import View
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.result import Advice
from models.formulation.steady import steady_state
from models.state import State
from tests.support.programs import wait_for

_REVISION = """async () => {
  const { app } = await import("./static/state.js");
  const revision = app.status?.site_revision;
  await new Promise((drawn) => setTimeout(drawn, 20));
  return revision;
}"""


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


def all_cut(site, time, only=None):
    """Advice to cut every area from `max_rate` to `min_rate` and stop all sales, or to cut `only` these."""
    cut = {name: area.min_rate for name, area in site.areas.items() if only is None or name in only}
    rates = {name: [cut.get(name, area.max_rate)] for name, area in site.areas.items()}
    advice = Advice(
        status="optimal",
        objective=0,
        rates=rates,
        sales={name: [5.0 if only else 0.0] for name in site.products},
        levels={},
        prices={name: [0.0] for name in site.utilities},
        price_reasons=dict.fromkeys(site.utilities, "There is more than the site uses."),
        reasons=dict.fromkeys(site.areas, "Cut to 12.5 t/h until 14:00, because cooling_water is at 55%."),
        worth={name: n for n, name in enumerate(site.areas)},
    )
    inputs = {f"areas.{name}.rate": Measured(area.max_rate, "good") for name, area in site.areas.items()}
    inputs |= {f"products.{name}.sales": Measured(5.0, "good") for name in site.products}
    return Snapshot(time, "live", True, "", 0, 1, advice, time, time, inputs=inputs)


def ask_now(page):
    """Spares the wait for the page's next request, as when its tab is shown again."""
    page.evaluate("dispatchEvent(new Event('visibilitychange'))")


def _wait_until_drawn(page, revision):
    """Routes that changed between the page's two requests would give it one site with another's status."""
    wait_for(lambda: ask_now(page) or page.evaluate(_REVISION) == revision)


@contextlib.contextmanager
def answered_with(page, site, now):
    view = View(site)
    status = view.status(now)
    advice = now.advice.model_dump(mode="json") | {
        "valid": True,
        "sequence": 1,
        "issued_at": now.time.isoformat(),
    }
    own = page.evaluate(_REVISION)
    page.route("**/v1/site", lambda route: route.fulfill(body=view.description.model_dump_json()))
    page.route("**/v1/status", lambda route: route.fulfill(body=status.model_dump_json()))
    page.route("**/v1/advice", lambda route: route.fulfill(json=advice))
    try:
        _wait_until_drawn(page, status.site_revision)
        yield
    finally:
        page.unroute_all(behavior="ignoreErrors")
        _wait_until_drawn(page, own)


def cut_off(page, selector):
    """The parts that scroll or are cut short, at 1366 x 768 or at 1920 x 1080, where the page is left."""
    script = """async (selector) => {
      for (const _ of [1, 2, 3]) await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
      return [...document.querySelectorAll(selector)]
        .filter((e) => e.scrollHeight > e.clientHeight + 1 || e.scrollWidth > e.clientWidth)
        .map((e) => `${innerWidth}: ${e.className} ${e.innerText.slice(0, 30)}`);
    }"""
    found = []
    for width, height in ((1366, 768), (1920, 1080)):
        page.set_viewport_size({"width": width, "height": height})
        found += page.evaluate(script, selector)
    return found
