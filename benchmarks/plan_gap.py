"""The gap that plans report under the default weights: `python -m benchmarks.plan_gap [CASE ...]`.

The baseline is HiGHS alone, on the same model and with the same time. Each solve has a process of its own.
All cases take about 17 minutes, or half of that with `--no-baseline`.
"""

import argparse
import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.plan import _load
from models.plan.model import PlanModel
from models.plan.problem import PlanProblem
from models.plan.solve import solve_plan
from models.solver.deadline import Deadline
from models.solver.highs import Solver
from tests.support.plan_check import check_plan
from tests.support.plans import make_state, random_case

GAP, MEGABYTES = 0.02, 1000
SECONDS = {
    "site-10": 20,
    "site-60": 45,
    "orders-1": 45,
    "orders-2": 45,
    "random-1": 45,
    "random-2": 45,
    "random-3": 45,
    "site-200": 200,
}
"""`orders-N` is site-60 with each product's orders scaled by 0.6 to 1.2. `random-N` has 60 areas too."""


def inputs(case):
    kind, seed = case.split("-")
    rng = np.random.default_rng(int(seed))
    if kind == "random":
        site, orders = random_case(rng, 60, 30, weights=None)
        return site, make_state(site), orders
    site, state, orders = _load(case if kind == "site" else "site-60")
    if kind == "orders":
        scale = {name: rng.uniform(0.6, 1.2) for name in site.products}
        orders = [line._replace(quantity=line.quantity * scale[line.product]) for line in orders]
    return site.model_copy(update={"plan": site.plan.model_copy(update={"weights": None})}), state, orders


def ours(given, seconds):
    plan = check_plan(*given, solve_plan(*given, time_limit=seconds))
    return plan.objective, plan.bound


def highs_alone(given, seconds):
    deadline, matrix = Deadline(seconds), PlanModel(PlanProblem(*given)).matrix
    found = Solver(matrix, deadline, {}).solve_whole(0.0, options={"mip_rel_gap": 1e-4})
    return np.nan if found.x is None else matrix.value(found.x), found.bound


def measure(solve, case):
    given, began = inputs(case), time.monotonic()
    objective, bound = solve(given, SECONDS[case])
    return (
        objective,
        bound,
        time.monotonic() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(SECONDS)}")
    parser.add_argument("--no-baseline", action="store_true")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("case      method            objective         bound     gap  wall s    MB")
    for case in arguments.cases or SECONDS:
        for solve in (ours,) if arguments.no_baseline else (ours, highs_alone):
            with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
                objective, bound, seconds, megabytes = pool.submit(measure, solve, case).result()
            gap = (objective - bound) / abs(objective)
            is_met = megabytes < MEGABYTES if case == "site-200" else gap <= GAP
            verdict = "" if solve is not ours else "met" if is_met else "MISSED"
            print(
                f"{case:9} {solve.__name__:12} {objective:14,.0f} {bound:13,.0f} {gap:7.2%} {seconds:7.1f}"
                f" {megabytes:5.0f} {verdict}",
                flush=True,
            )


if __name__ == "__main__":
    main()
