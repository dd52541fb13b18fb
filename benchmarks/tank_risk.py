"""How often noise takes a tank past a limit in closed loop, with and without back-off, and what that costs.

    python -m benchmarks.tank_risk [--runs 40]

Both sites have their tanks at a limit for hours on end, which is the only place where the risk is real.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
from typing import NamedTuple

import numpy as np

from models.network import Array
from models.site import Site
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.cases import case_site

HOURS = 24
CASES = {
    "six areas": ("utility-site/economic.toml", ("hp_steam", 6, 0.4)),
    "site-10": ("site-10/site.toml", ("hp_steam", 12, 0.6)),
}
RATE_NOISE = 0.01
"""Of each area's `max_rate`."""


class Outcome(NamedTuple):
    breaches: Array
    """Run by tank by hour: whether the tank ran empty or full."""
    values: Array
    stops: int


def noisy_site(name: str, risk: float | None) -> Site:
    site = case_site(CASES[name][0])
    areas = {n: a.model_copy(update={"rate_noise": RATE_NOISE * a.max_rate}) for n, a in site.areas.items()}
    products = site.products
    if name == "site-10":
        # Its tanks hold days of flow. Aiming at their minimum is what brings the limit into play.
        products = {
            n: p.model_copy(update={"tank": p.tank and p.tank.model_copy(update={"target": p.tank.min})})
            for n, p in products.items()
        }
    dispatch = site.dispatch.model_copy(update={"risk": risk})
    return site.model_copy(update={"areas": areas, "products": products, "dispatch": dispatch})


def breaches(name: str, risk: float | None, runs: int) -> Outcome:
    study, (utility, hours, share) = Study(noisy_site(name, risk)), CASES[name][1]
    event = {"utility": utility, "start_hour": 4, "hours": hours, "available": share}
    data = {"start": "2027-01-01T00:00", "hours": HOURS, "noise": True, "disturbances": [event]}
    results = [
        study.run(Scenario.parse(data | {"seed": seed}, name, site=study.site)) for seed in range(runs)
    ]
    found = np.zeros((runs, len(study.net.commodities), HOURS), dtype=bool)
    for run, result in enumerate(results):
        ends, at_limit = result.steps[0], result.steps.at_limit
        for product, step in np.argwhere(at_limit):
            found[run, product, math.ceil(ends[step] - 1e-6) - 1] = True
    values = np.array([result.value for result in results])
    return Outcome(found[:, study.net.has_tank], values, int(sum(np.sum(r.stops) for r in results)))


def worst_rate(outcome: Outcome) -> float:
    """The share of hours with a breach, for the tank that has most."""
    return float(outcome.breaches.mean(axis=(0, 2)).max())


def within_risk(outcome: Outcome, risk: float) -> bool:
    """Whether every tank is at or under `risk`, allowing three standard errors for the sample."""
    runs, _, hours = outcome.breaches.shape
    return worst_rate(outcome) <= risk + 3 * math.sqrt(risk * (1 - risk) / (runs * hours))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40)
    runs = parser.parse_args().runs
    line = "{:<10} {:>5} {:>11} {:>10} {:>6} {:>18}  {}".format
    print(
        f"{runs} runs of {HOURS} h. Target: the worst tank's share of hours with a breach is within the risk."
    )
    print(line("site", "risk", "worst tank", "all tanks", "stops", "cost, % of value", "target"))
    for name in CASES:
        plain = breaches(name, None, runs)
        for risk in (None, 0.2, 0.05, 0.01):
            outcome = plain if risk is None else breaches(name, risk, runs)
            cost = 100 * (plain.values - outcome.values) / plain.values.mean()
            spread = f"{cost.mean():.2f} +- {1.96 * cost.std(ddof=1) / math.sqrt(runs):.2f}" if risk else ""
            verdict = "" if risk is None else "met" if within_risk(outcome, risk) else "MISSED"
            rates = f"{worst_rate(outcome):.1%}", f"{outcome.breaches.mean():.1%}"
            print(line(name, risk or "none", *rates, outcome.stops, spread, verdict), flush=True)


if __name__ == "__main__":
    main()
