"""`grades schedule` on config/hdpe, beside the MILP as printed with the same time. It takes 100 s.

With --large, two constructed markets follow, for which no optimum is known.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time

import numpy as np
from rich.table import Table

from agent.cli.common import out
from agent.files.examples import examples_folder
from agent.files.market import load_market
from benchmarks import grades_as_printed
from benchmarks.markets import random_market
from models.grades.market.case import MarketCase
from models.grades.market.problem import build_problem
from models.grades.market.result import Schedule
from models.grades.market.solve import solve_schedule
from models.grades.market.trades import with_best_trades
from models.grades.market.wheels import best_wheel

SECONDS = 45
OPTIMUM = 3_273_679.44
"""From a complete search written for this case alone."""
BACK_AND_FORTH = 2_982_004.96


def _row(table: Table, name: str, objective: float | None, bound: float | None, seconds: float) -> None:
    gap = f"{bound / objective - 1:.2%}" if objective and bound else "-"
    amounts = (f"{value:,.2f}" if value else "none" for value in (objective, bound))
    table.add_row(name, *amounts, gap, f"{seconds:.1f}")


def _timed(table: Table, name: str, case: MarketCase, seconds: float) -> tuple[Schedule, float]:
    start = time.monotonic()
    schedule = solve_schedule(case, time_limit=seconds)
    took = time.monotonic() - start
    _row(table, f"{name}, {seconds} s", schedule.objective, schedule.bound, took)
    return schedule, took


def _wheels(case: MarketCase, schedule: Schedule) -> Table:
    problem = build_problem(case)
    centre = with_best_trades(problem, np.full(problem.steps, problem.first))
    short = best_wheel(
        problem,
        "back_and_forth_by_grade",
        centre,
        time.monotonic() + 10,
        np.random.default_rng(0),
        longest=12,
    )[0]
    table = Table("Wheel", "Objective", "Gain", "All tried")
    for name, wheel in [
        *((one.kind, one) for one in schedule.wheels),
        (f"{short.kind}, runs up to 12", short),
    ]:
        figures = (
            (f"{wheel.objective:,.2f}", f"{schedule.gain_over(wheel):.2%}")
            if wheel.objective
            else ("none", "-")
        )
        table.add_row(name, *figures, "yes" if wheel.exhaustive else "no")
    return table


def main() -> None:
    case = load_market(examples_folder() / "hdpe")
    table = Table("Method", "Objective", "Bound", "Gap", "Seconds")
    start = time.monotonic()
    model = grades_as_printed.build(case)
    printed = grades_as_printed.solve(model, SECONDS - (time.monotonic() - start))
    _row(table, f"As printed, {SECONDS} s", *printed, time.monotonic() - start)
    _timed(table, "sitepilot", case, 5)
    schedule, took = _timed(table, "sitepilot", case, SECONDS)
    if "--large" in sys.argv:
        _timed(table, "12 grades, 150 slots, 84 deals", random_market(2, 12, 150, 80, load=0.5), SECONDS)
        _timed(table, "3 grades, 100 slots, 154 deals", random_market(3, 3, 100, 150), SECONDS)
    out.print(table, _wheels(case, schedule))

    short, wheel = max(0.0, 1 - schedule.objective / OPTIMUM), schedule.wheels[0].objective or 0.0
    targets = Table("Target", "Result", "Met")
    for target, result, met in (
        ("Within 0.5% of the optimum", f"{short:.3%}", short <= 0.005),
        (f"In {SECONDS} s", f"{took:.1f} s", took <= SECONDS),
        (f"Bound at least {OPTIMUM:,.2f}", f"{schedule.bound:,.2f}", schedule.bound >= OPTIMUM - 0.01),
        (f"Back-and-forth wheel {BACK_AND_FORTH:,.2f}", f"{wheel:,.2f}", abs(wheel - BACK_AND_FORTH) < 0.01),
    ):
        targets.add_row(target, result, "yes" if met else "NO")
    out.print(targets)


if __name__ == "__main__":
    main()
