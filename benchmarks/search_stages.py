"""What each stage of the dispatch's and the plan's search earns: the same cases with it left out.

    python -m benchmarks.search_stages [dispatch] [plan]

A stage stays if the answers are worse or slower without it. Time limits count CPU seconds here, so that
other work on the machine does not change the answers.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import sys
import time
from unittest import mock

import numpy as np

from benchmarks.dispatch import economic_site, timed
from benchmarks.plan import CASES, _load
from models.dispatch import dispatcher
from models.dispatch.search import BranchAndBound
from models.plan import solve
from models.plan.search import PlanSearch
from models.site.settings import DispatchSettings
from tests.support.random_sites import calm_state, random_site, random_state
from tests.support.wide_sites import wide_site, wide_state

PLAN_SECONDS = {"site-10": 6, "site-60": 10}


def nothing(*_, **__):
    return None


DISPATCH_STAGES = {
    "rounding down": mock.patch.object(BranchAndBound, "_round_down", nothing),
    "HiGHS's cuts": mock.patch.object(BranchAndBound, "_ask_highs", nothing),
    "our branching": mock.patch.multiple("models.dispatch.search", MOST_EFFORT=1, WIDE_EFFORT=1),
}
PLAN_STAGES = {
    "the rough plan": mock.patch.object(solve, "_ROUGH_FIRST_ABOVE", np.inf),
    "following it": mock.patch.object(PlanSearch, "_follow", nothing),
    "the parts": mock.patch.multiple(PlanSearch, _improve=nothing, _take_easy_gains=nothing),
}


def hard_hours():
    """Deep shortages on the large sites, one with too little time, and random states of random sites."""
    for areas in (10, 60):
        site = economic_site(areas)
        for utility in site.utilities:
            yield site, calm_state(site, utilities={utility: [0.3] * 6 + [1]})
    hurried = site.model_copy(update={"dispatch": DispatchSettings(time_limit_seconds=0.4)})
    yield hurried, calm_state(site, utilities={"mp_steam": [0.3] * 6 + [1]})
    for seed in range(12):
        rng = np.random.default_rng([seed, 14])
        site = random_site(rng, int(rng.integers(6, 13)))
        yield site, random_state(rng, site)
    for seed in range(6):
        site = wide_site(rng := np.random.default_rng([seed, 15]), 3)
        yield site, wide_state(rng, site)


def dispatch_stages():
    hours, best = [(dispatcher.Dispatcher(site), state) for site, state in hard_hours()], None
    print(f"{len(hours)} hard hours. Without   CPU s  worse  better  most lost, of the value")
    for name, left_out in {"nothing": contextlib.nullcontext(), **DISPATCH_STAGES}.items():
        with left_out:
            runs = [timed(solver.solve, state, explain=False) for solver, state in hours]
        values = np.array([-np.inf if advice.fallback else advice.value for _, advice in runs])
        best = values if best is None else best
        lost = (best - values) / np.abs(best)
        counts = f"{(lost > 1e-4).sum():6} {(lost < -1e-4).sum():7}"
        print(f"{name:>22} {sum(s for s, _ in runs):7.1f} {counts}  {lost.max():.2%}", flush=True)


def plan_stages():
    print(
        "Without                 first plan, CPU s   off the optimum at a third of the time, and at its end"
    )
    for case, seconds in PLAN_SECONDS.items():
        inputs, optimum = _load(case), CASES[case].reference
        for name, left_out in {"nothing": contextlib.nullcontext(), **PLAN_STAGES}.items():
            found, began = [], time.process_time()
            with left_out:
                solve.solve_plan(
                    *inputs,
                    time_limit=seconds,
                    progress=lambda cost, _: found.append((time.process_time() - began, 1 - cost / optimum)),  # noqa: B023
                )
            early = min((off for at, off in found if at < seconds / 3), default=np.inf)
            print(f"{case:8}{name:16}{found[0][0]:8.2f}{early:20.2%}{found[-1][1]:10.2%}", flush=True)


if __name__ == "__main__":
    time.monotonic = time.process_time
    for part in sys.argv[1:] or ("dispatch", "plan"):
        {"dispatch": dispatch_stages, "plan": plan_stages}[part]()
