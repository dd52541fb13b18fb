"""The daily plan beside the equations as printed, with the same time: `python -m benchmarks.plan [SITE ...]`.

Each solve runs in a process of its own, one after another, so that its time includes importing Pyomo and
building the model, and its memory is its own. All three sites take about 13 minutes.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from agent.files.orders import read_orders
from agent.files.site import load_site
from agent.files.state import load_state

SITES = Path(__file__).parent / "sites"


class Case(NamedTuple):
    seconds: float
    reference: float
    """The optimum, or for site-200 the LP bound, from a separate implementation."""
    gap: float
    first_seconds: float | None = None
    megabytes: float | None = None


CASES = {
    "site-10": Case(20, -5_067_706, 0.003),
    "site-60": Case(45, -27_292_061, 0.005, first_seconds=10),
    "site-200": Case(300, -88_088_340, 0.04, megabytes=2000),
}


class Run(NamedTuple):
    objective: float | None
    bound: float | None
    seconds: float
    cpu_seconds: float
    megabytes: float
    found: list[tuple[float, float]]
    """When each better plan came, and its objective."""


def _load(name):
    site = load_site(SITES / name / "site.toml")
    return (
        site,
        load_state(SITES / name / "state.json", site),
        read_orders(SITES / name / "orders.csv", site).lines,
    )


def _measure(solve, name):
    inputs, found = _load(name), []
    began, cpu = time.monotonic(), time.process_time()
    objective, bound, check = solve(inputs, began, CASES[name].seconds, found)
    seconds, cpu = time.monotonic() - began, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    check()
    return Run(objective, bound, seconds, cpu, peak, found)


def _ours(inputs, began, seconds, found):
    from models.plan.solve import solve_plan
    from tests.support.plan_check import check_plan

    plan = solve_plan(
        *inputs,
        time_limit=began + seconds - time.monotonic(),
        progress=lambda objective, _: found.append((time.monotonic() - began, objective)),
    )
    return plan.objective, plan.bound, lambda: check_plan(*inputs, plan)


def _as_printed(inputs, began, seconds, _):
    from benchmarks import plan_as_printed

    model = plan_as_printed.build(*inputs)
    return *plan_as_printed.solve(model, began + seconds - time.monotonic()), lambda: None


def _in_own_process(solve, name):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, solve, name).result()


def _gap(case, objective):
    return (objective - case.reference) / abs(case.reference)


def _row(name, method, run):
    objective = "no plan" if run.objective is None else f"{run.objective:,.0f}"
    gap = "-" if run.objective is None else f"{_gap(CASES[name], run.objective):z.2%}"
    bound = f"{run.bound:,.0f}" if run.bound is not None and abs(run.bound) < 1e15 else "-"
    figures = f"{run.seconds:7.1f} {run.cpu_seconds:7.1f} {run.megabytes:6.0f}"
    return f"{name:9} {method:11} {objective:>14} {gap:>8} {bound:>13} {figures}"


def _targets(name, run):
    """Each target, what was measured, and whether it is met."""
    case = CASES[name]
    reached = next((at for at, objective in run.found if _gap(case, objective) <= case.gap), None)
    measured = "never" if reached is None else f"after {reached:.1f} s"
    yield (
        f"within {case.gap:.1%} in {case.seconds:g} s",
        measured,
        reached is not None and reached <= case.seconds,
    )
    if case.first_seconds:
        at, objective = run.found[0]
        measured = f"after {at:.1f} s, {_gap(case, objective):.1%} off"
        yield f"a first plan in {case.first_seconds:g} s", measured, at <= case.first_seconds
    if case.megabytes:
        yield f"at most {case.megabytes:g} MB", f"{run.megabytes:.0f} MB", run.megabytes <= case.megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", metavar="SITE", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--no-baseline", action="store_true", help="leave out the equations as printed")
    arguments = parser.parse_args()
    if unknown := set(arguments.sites) - CASES.keys():
        parser.error(f"no such site: {', '.join(sorted(unknown))}")
    print("site      method           objective   off by         bound  wall s   CPU s     MB")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the `sitepilot` command does.
    verdicts = []
    for name in arguments.sites or CASES:
        run = _in_own_process(_ours, name)
        print(_row(name, "sitepilot", run), flush=True)
        verdicts += [(name, *target) for target in _targets(name, run)]
        if not arguments.no_baseline:
            print(_row(name, "as printed", _in_own_process(_as_printed, name)), flush=True)
    print("\nEvery sitepilot plan above passed the feasibility check.\n")
    for name, target, measured, met in verdicts:
        print(f"{name:9} {target:24} {measured:28} {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
