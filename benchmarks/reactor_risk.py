"""How often the controlled reactor passes its limits, with and without back-off, and what back-off costs.

    python -m benchmarks.reactor_risk          grade 5 to 3, limit by limit
    python -m benchmarks.reactor_risk --all    every change in both modes

Runs are on the nonlinear model, and those that are compared share their random numbers. A rate is the share
of runs past a limit at the step where that share is highest.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from agent.files.examples import examples_folder
from agent.files.grades.reactor import load_model, load_recipes, load_specification
from models.grades.recipes import PRODUCTION, Transition
from models.grades.replay import room, share_inside
from models.grades.trials import many_runs, off_spec
from models.stochastic.system import Array

FOLDER = examples_folder() / "reactor"
DYNAMICS, RECIPES = load_model(None), load_recipes(FOLDER)
PRICES = load_specification(FOLDER, DYNAMICS)


@dataclass(frozen=True)
class Result:
    rates: Array
    """Axes: low or high, step, variable."""
    off_spec: Array
    earned: Array
    on_spec: float
    strayed: float


def trial(change: Transition, runs: int, hours: float, risk: float, backs_off: bool) -> Result:
    done = many_runs(
        DYNAMICS, RECIPES, change, runs=runs, hours=hours, risk=risk, seed=0, backs_off=backs_off
    )
    z, rooms = (
        done.values,
        {g: room(DYNAMICS, done.values, RECIPES.grade(g).limits) for g in (change.source, change.target)},
    )
    price = PRICES.off_spec_price + sum(
        (PRICES.prices[grade] - PRICES.off_spec_price) * share_inside(inside)
        for grade, inside in rooms.items()
    )
    flows = np.clip(z, DYNAMICS.low, DYNAMICS.high)[:-1]
    spent = sum(cost * flows[..., DYNAMICS.index(name)] for name, cost in PRICES.material_prices.items())
    return Result(
        rates=np.array([(z < DYNAMICS.low).mean(axis=1), (z > DYNAMICS.high).mean(axis=1)]),
        off_spec=off_spec(DYNAMICS, RECIPES, change, z),
        earned=DYNAMICS.reactor.step_hours
        * (price * flows[..., DYNAMICS.index(PRODUCTION)] - spent).sum(axis=0),
        on_spec=float((rooms[change.target][-1] >= 0).mean()),
        strayed=float(done.strayed.mean()),
    )


def verdict(worst: float, risk: float, runs: int, compared: int) -> str:
    """The highest of many sampled rates lies above their mean, so the allowance grows with their number."""
    allowed = risk + NormalDist().inv_cdf(1 - 0.025 / compared) * (risk * (1 - risk) / runs) ** 0.5
    outcome = "met" if worst <= allowed else "MISSED"
    return f"highest rate {worst:.2%}; target {risk:.0%}, or {allowed:.2%} with sampling error: {outcome}"


def mean(samples: Array) -> str:
    return f"{samples.mean():,.0f} ± {1.96 * samples.std() / len(samples) ** 0.5:,.0f}"


def one_change(runs: int = 20_000, hours: float = 12) -> None:
    change = RECIPES.transition("5", "3", 1)
    bare = trial(change, runs, hours, 0.05, backs_off=False)
    kept = {risk: trial(change, runs, hours, risk, backs_off=True) for risk in (0.05, 0.01)}
    results = [bare, *kept.values()]

    def row(title: str, cells: list[str]) -> None:
        print(f"{title:34}" + "".join(f"{cell:>16}" for cell in cells))

    print(f"Grade 5 to 3, fastest: {runs:,} runs of {hours:g} h; means with 95% intervals")
    row("", ["no back-off", *(f"risk {risk:.0%}" for risk in kept)])
    for side, at in zip(
        *np.nonzero(np.max([result.rates.max(axis=1) for result in results], axis=0)), strict=True
    ):
        title = (
            f"{DYNAMICS.names[at]} {'above' if side else 'below'} {(DYNAMICS.low, DYNAMICS.high)[side][at]:g}"
        )
        row(title, [f"{result.rates[side, :, at].max():.2%}" for result in results])
    row("off-spec, kg", [mean(result.off_spec) for result in results])
    row("added value", [mean(result.earned) for result in results])
    row("cost of the back-off", ["-", *(mean(bare.earned - result.earned) for result in kept.values())])
    row("on spec at the end", [f"{result.on_spec:.2%}" for result in results])
    row("would start a new reference", [f"{result.strayed:.2%}" for result in results])
    for risk, result in kept.items():
        print(verdict(result.rates.max(), risk, runs, np.count_nonzero(result.rates > risk / 2) or 1))


def all_changes(runs: int = 2000, risk: float = 0.05) -> None:
    print(f"{runs:,} runs of each change and 2 h more, at a risk of {risk:.0%}")
    print("change  mode     rate  without  on spec  off-spec kg  planned  cost of back-off")
    rows, compared = [], 0
    for change in RECIPES.transitions:
        kept, bare = (trial(change, runs, change.hours + 2, risk, backs_off) for backs_off in (True, False))
        compared += np.count_nonzero(kept.rates > risk / 2)
        cost = (bare.earned - kept.earned).mean()
        rows.append(
            [
                kept.rates.max(),
                bare.rates.max(),
                kept.on_spec,
                kept.off_spec.mean(),
                change.outcome.off_spec,
                cost,
            ]
        )
        print(f"{change.source} to {change.target} {change.mode:5} " + _FIGURES.format(*rows[-1]), flush=True)
    print("mean         " + _FIGURES.format(*np.mean(rows, axis=0)))
    print(verdict(max(row[0] for row in rows), risk, runs, compared or 1))


_FIGURES = "{:8.2%} {:8.1%} {:8.1%} {:12,.0f} {:8,.0f} {:17,.0f}"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--all", action="store_true", help="every change in both modes")
    (all_changes if parser.parse_args().all else one_change)()
