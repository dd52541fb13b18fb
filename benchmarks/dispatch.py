"""The dispatch's speed at 6, 10, 60 and 200 areas, against the same problems in CVXPY and in Pyomo.

    python -m benchmarks.dispatch [--areas 6 10 60 200]

Times are CPU seconds. Ours run from a State to an Advice, without reasons and prices, as the baselines
give none. The baselines are written from the equations, so equal results also check our models.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np

from models.dispatch.dispatcher import Dispatcher
from models.dispatch.grid import look_ahead
from models.site import Site
from models.site.settings import DispatchSettings
from models.state import State
from tests.support.cases import case_site
from tests.support.dispatch_baselines import ChainArrays, CvxpyDispatch, pyomo_loss
from tests.support.random_sites import calm_state

CALM_HOURS = 10
SHORTAGES = {"mild": ("mp_steam", 6, 0.7), "severe": ("cooling_water", 6, 0.45)}
SEVERE_ON_SIX = ("mp_steam", 4, 0.07)
"""Its areas turn down to a tenth, so only a deeper loss forces a stop."""
BASELINE_SECONDS = 60


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = call(*arguments, **options)
    return time.process_time() - start, result


def economic_site(areas: int) -> Site:
    return case_site("utility-site/economic.toml" if areas == 6 else f"site-{areas}/site.toml")


def weighted_site(areas: int) -> Site:
    """The 2012 paper's weights on its own site. Elsewhere, each deviation is measured against its range."""
    if areas == 6:
        return case_site("utility-site/site.toml")
    site = economic_site(areas)
    makers = {area.product: area.max_rate**-2 for area in site.areas.values()}
    weights = {"rate": {name: area.max_rate**-2 for name, area in site.areas.items()}, "sales": makers}
    weights["level"] = {name: 0.1 * weight for name, weight in makers.items()}
    settings = DispatchSettings.model_validate({"weights": weights, "below_min_rate": "penalise"})
    return site.model_copy(update={"dispatch": settings})


def noisy_hours(site: Site) -> list[State]:
    """Calm hours whose levels are read with an error of 0.2% of the tank."""
    rng, net = np.random.default_rng(0), ChainArrays(site)
    errors = rng.normal(0, 0.002, (CALM_HOURS, len(net.products))) * (net.tank_max - net.tank_min)
    levels = np.clip(net.target + errors, net.tank_min, net.tank_max)
    tanks = np.flatnonzero(net.has_tank)
    return [calm_state(site, levels={net.products[p]: row[p] for p in tanks}) for row in levels]


def calm_rows(areas: int) -> list[list[str]]:
    site = weighted_site(areas)
    states, baseline = noisy_hours(site), CvxpyDispatch(site)
    weighted, default = Dispatcher(site), Dispatcher(economic_site(areas))
    theirs = [timed(baseline.solve, state) for state in states]
    ours = [timed(weighted.solve, state, explain=False) for state in states]
    apart = max(abs(a.objective - b) for (_, a), (_, b) in zip(ours, theirs, strict=True))
    apart /= max(b for _, b in theirs)
    kept = [timed(default.solve, state, explain=False) for state in states]
    slow, fast, fastest = (median(seconds for seconds, _ in runs[1:]) for runs in (theirs, ours, kept))
    return [
        row(areas, "calm, weights", fast, slow, f"objectives {apart:.2%} apart", apart < 0.01),
        row(areas, "calm, default", fastest, slow, "against the same QP", True),
    ]


def disturbed_row(areas: int, label: str) -> list[str]:
    site = economic_site(areas)
    utility, hours, share = SEVERE_ON_SIX if (areas, label) == (6, "severe") else SHORTAGES[label]
    state, dispatcher = calm_state(site, utilities={utility: [share] * hours + [1.0]}), Dispatcher(site)
    calm = dispatcher.solve(calm_state(site), explain=False).value
    runs = [timed(dispatcher.solve, state, explain=False) for _ in range(3)]
    fast, advice = median(seconds for seconds, _ in runs), runs[-1][1]
    end = look_ahead(dispatcher.horizon(state))
    slow, loss = timed(pyomo_loss, dispatcher, state, end, BASELINE_SECONDS)
    stops = sum(min(rates) == 0 for rates in advice.rates.values())
    ratio = (calm - advice.value) / loss
    note = f"loss {ratio:.3f} x baseline's" if np.isfinite(loss) else "baseline found no answer"
    return row(areas, f"{label}, {stops} stops", fast, slow, note, ratio < 1.01)


def row(areas: int, hour: str, ours: float, theirs: float, note: str, equal: bool) -> list[str]:
    met = equal and theirs >= 3 * ours and (areas > 60 or ours < 1)
    figures = [f"{1000 * ours:.1f}", f"{1000 * theirs:.1f}", f"{theirs / ours:.1f}"]
    return [str(areas), hour, *figures, note, "met" if met else "MISSED"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--areas", type=int, nargs="+", choices=[6, 10, 60, 200], default=[6, 10, 60, 200])
    line = "{:>5}  {:<17} {:>8} {:>12} {:>6}  {:<26} {}".format
    sizes = parser.parse_args().areas
    print("Targets: 3 times faster at equal results, and under a second up to 60 areas.")
    print(line("areas", "hour", "ours, ms", "baseline, ms", "ratio", "results", "target"))
    six = Dispatcher(economic_site(6))
    pyomo_loss(six, calm_state(six.site), 2, BASELINE_SECONDS)  # so that no row pays for Pyomo's imports
    for areas in sizes:
        for cells in (*calm_rows(areas), *(disturbed_row(areas, label) for label in SHORTAGES)):
            print(line(*cells), flush=True)


if __name__ == "__main__":
    main()
