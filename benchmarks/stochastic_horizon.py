"""How the work of one closed-loop MPC decision grows with the horizon.

python -m benchmarks.stochastic_horizon
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from models.stochastic.feedback import closed_loop
from models.stochastic.feedforward import Goal
from models.stochastic.receding import Belief, decide
from models.stochastic.system import Stage, plain_stage, with_biases, with_moves

STATES, INPUTS, SENSORS = 10, 4, 4
HORIZONS = (25, 50, 100, 200, 400, 800)
STEEPEST = 1.2
"""The largest exponent, in time ~ horizon^exponent, that counts as linear."""


def problem(horizon: int) -> tuple[list[Stage], Goal, Belief]:
    """A time-varying model with biased inputs, whose first states chase a wave that passes their limits."""
    rng = np.random.default_rng(0)
    A = 0.9 * np.linalg.qr(rng.normal(size=(STATES, STATES)))[0]
    B, C = rng.normal(size=(STATES, INPUTS)), np.eye(SENSORS, STATES)
    stages = []
    for k in range(horizon):
        gain, weights = 1 + 0.3 * np.sin(k / 5), (np.ones(STATES), np.full(INPUTS, 0.1))
        stage = plain_stage(A, gain * B, 1e-3 * np.eye(STATES), *weights, C, 1e-3 * np.eye(SENSORS))
        stages.append(with_moves(with_biases(stage, np.full(INPUTS, 1e-5), stage.B), np.ones(INPUTS)))
    size, outputs = len(stages[0].A), len(stages[0].Cz)
    target = np.outer(4 * np.sin(np.arange(horizon) / 3), np.arange(outputs) < SENSORS)
    goal = Goal(target, stages[0].weights, -np.ones(outputs), np.ones(outputs))
    return stages, goal, Belief.at(np.zeros(size), 1e-3 * np.eye(size))


def seconds(work: Callable[[], object]) -> float:
    """The least CPU time of five tries."""
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    print("horizon  feedback ms  whole decision ms  per stage, against the first  active limits")
    totals = []
    for horizon in HORIZONS:
        stages, goal, belief = problem(horizon)
        decision = decide(stages, goal, belief, 0.05)
        active = int((np.abs(decision.plan.outputs) + decision.back_off > 1 - 1e-4).sum())
        feedback = seconds(partial(closed_loop, stages, belief.error))
        totals.append(seconds(partial(decide, stages, goal, belief, 0.05)))
        ratio = totals[-1] / horizon / (totals[0] / HORIZONS[0])
        print(f"{horizon:7} {1e3 * feedback:12.1f} {1e3 * totals[-1]:18.1f} {ratio:29.2f} {active:14}")
    exponent = np.polyfit(np.log(HORIZONS), np.log(totals), 1)[0]
    outcome = "met" if exponent <= STEEPEST else "MISSED"
    print(f"time ~ horizon^{exponent:.2f}; target at most {STEEPEST}: {outcome}")


if __name__ == "__main__":
    main()
