"""Compare today's advice and plans with those of release 1.0.0, on seeded random sites and states.

    python -m benchmarks.release_answers

The release's answers are in tests/data/release-1.0.0.json.gz. They were recorded by running this file with
`--record` in a checkout of that release, and are never recorded again.
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np

from models.dispatch.dispatcher import Dispatcher
from models.plan.solve import solve_plan
from tests.support import plans
from tests.support.random_sites import WEIGHTS, calm_state, random_site, random_state

RECORD = Path(__file__).parents[1] / "tests" / "data" / "release-1.0.0.json.gz"
COUNTS = {"shortage": 100, "any state": 160, "weights": 40, "penalise": 40, "plan": 30, "default plan": 30}


def case(kind, seed):
    """A site, a state and, for a plan, orders."""
    rng = np.random.default_rng([seed, list(COUNTS).index(kind), 11])
    areas = int(rng.integers(2, 8))
    if kind.endswith("plan"):
        site, orders = plans.random_case(rng, min(areas, 5), 6, weights=kind == "plan" and plans.WEIGHTS)
        state = random_state(rng, site).model_copy(update={"reference": None})
        return site, state if seed % 2 else calm_state(site), orders
    if kind == "shortage":
        site = random_site(rng, areas + 3, wild=False)
        shares = [rng.uniform(0.3, 0.9)] * int(rng.integers(2, 11)) + [1]
        return site, calm_state(site, utilities={str(rng.choice(list(site.utilities))): shares}), None
    settings = {} if kind == "any state" else {"horizon_hours": 6, "weights": WEIGHTS}
    site = random_site(rng, areas, **settings, below_min_rate="penalise" if kind == "penalise" else "forbid")
    return site, random_state(rng, site), None


def answer(kind, seed):
    """What an answer is judged by: its objective, and the limits that gave way."""
    site, state, orders = case(kind, seed)
    if orders is not None:
        plan = solve_plan(site, state, orders, time_limit=600)
        return {"objective": plan.objective, "gave_way": ["plan"] * (plan.status == "relaxed")}
    advice = Dispatcher(site).solve(state, time_limit=600)
    return {
        "objective": advice.objective,
        "gave_way": [f"{gave.limit} {gave.name}" for gave in advice.gave_way]
        + ["fallback"] * advice.fallback,
        "rates": [rates[0] for rates in advice.rates.values()],
    }


def recorded():
    return json.loads(gzip.decompress(RECORD.read_bytes()))


def worse_by(new, old):
    """How much higher the objective is, as a share of the old one. Infinite if a further limit gives way."""
    if set(new["gave_way"]) - set(old["gave_way"]):
        return np.inf
    return (new["objective"] - old["objective"]) / max(abs(old["objective"]), 1.0)


def main():
    if "--record" in sys.argv:
        answers = {kind: [answer(kind, seed) for seed in range(count)] for kind, count in COUNTS.items()}
        RECORD.write_bytes(gzip.compress(json.dumps(answers).encode(), mtime=0))
        return
    for kind, answers in recorded().items():
        if sys.argv[1:] and kind not in sys.argv[1:]:
            continue
        shares = np.array([worse_by(answer(kind, seed), old) for seed, old in enumerate(answers)])
        worse = {int(seed): float(f"{shares[seed]:.2g}") for seed in np.flatnonzero(shares > 2e-4)}
        print(f"{kind}: {len(shares)} cases, {(shares < -2e-4).sum()} better, worse by over 0.02%: {worse}")


if __name__ == "__main__":
    main()
