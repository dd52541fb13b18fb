"""Judging a trajectory on an adaptive integrator, by the sharp limits. It shares only the model's equations
with the optimiser, and every figure in the scheduler's tables comes from here.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from models.errors import SitepilotError
from models.grades.dynamics import Dynamics
from models.grades.recipes import PRODUCTION, ChangeOutcome, GradeRecipe, Limits, Specification
from models.stochastic.system import Array

_LONGEST_STEP_SLOTS = 20
"""How long a plain step of the inputs is followed, to see whether it reaches the new grade."""
_ERROR_SCALES, _ERROR_SHARE = 1e-8, 1e-9
"""The integrator's absolute and relative tolerances, far below the optimiser's margins."""


@dataclass(frozen=True)
class Path:
    """All variables, densely sampled. Where the inputs jump, a time stands twice.

    `bulge` bounds how far a variable can pass its samples near each of them.
    """

    times: Array
    values: Array
    bulge: Array


def replay(dynamics: Dynamics, start: Array, times: Array, inputs: Array, samples: int = 40) -> Path:
    """Integrate from the states `start`, with row k of `inputs` held from `times[k]` to `times[k + 1]`."""
    grids, rows = [], []
    tolerance = _ERROR_SCALES * dynamics.scale[dynamics.states]
    for begin, end, u in zip(times[:-1], times[1:], inputs, strict=True):
        grid = np.linspace(begin, end, samples + 1)
        x, report = odeint(
            lambda x, _, u=u: dynamics.rates(x, u),
            start,
            grid,
            rtol=_ERROR_SHARE,
            atol=tolerance,
            full_output=True,
        )
        if report["message"] != "Integration successful." or not np.isfinite(x).all():
            raise SitepilotError(f"the model cannot be integrated past hour {begin:.3g}")
        start = x[-1]
        grids.append(grid)
        rows.append(dynamics.values(x, u))
    # A parabola passes its samples by at most an eighth of the second difference; allow twice that.
    bulge = np.pad(np.abs(np.diff(rows, 2, axis=1)) / 4, ((0, 0), (1, 1), (0, 0)), mode="edge")
    return Path(np.concatenate(grids), np.vstack(rows), np.vstack(list(bulge)))


def hold(dynamics: Dynamics, start: Array, grade: GradeRecipe, hours: float) -> Path:
    """The path with a grade's steady inputs, sampled most densely at first."""
    times = hours * np.linspace(0, 1, 21) ** 2
    return replay(dynamics, start, times, np.tile(dynamics.vector(grade.values)[dynamics.inputs], (20, 1)))


def room(dynamics: Dynamics, values: Array, limits: Limits) -> Array:
    """How far inside `limits` the worst quality is, as a share of its band. Negative is off spec."""
    columns = [dynamics.index(quality) for quality in limits]
    low, high = np.array(list(limits.values())).T
    qualities = values[..., columns]
    return (np.minimum(qualities - low, high - qualities) / (high - low)).min(axis=-1)


def share_inside(rooms: Array) -> Array:
    """The share of each interval between samples that is on spec, with crossings interpolated."""
    most, least = np.maximum(rooms[:-1], rooms[1:]), np.minimum(rooms[:-1], rooms[1:])
    return np.where(least >= 0, 1.0, np.maximum(most, 0) / np.maximum(most - least, np.finfo(float).tiny))


def amounts(path: Path, column: int) -> Array:
    """A flow's integral over each interval between samples."""
    return np.diff(path.times) * (path.values[:-1, column] + path.values[1:, column]) / 2


def judge(
    dynamics: Dynamics,
    path: Path,
    asked: Specification,
    grades: Mapping[str, GradeRecipe],
    source: str,
    target: str,
) -> ChangeOutcome:
    """Equation (24): product outside both grades is off-spec, even where it would suit a third."""
    old, new = grades[source], grades[target]
    in_new = share_inside(room(dynamics, path.values, new.limits))
    in_old = np.minimum(1 - in_new, share_inside(room(dynamics, path.values, old.limits)))
    shares = np.array([in_old, in_new, np.maximum(0, 1 - in_old - in_new)])
    made, spans = shares @ amounts(path, dynamics.index(PRODUCTION)), np.diff(path.times)
    used = {name: amounts(path, dynamics.index(name)).sum() for name in asked.material_prices}
    earned = made @ [asked.prices[source], asked.prices[target], asked.off_spec_price]
    earned -= sum(price * used[name] for name, price in asked.material_prices.items())
    steady = shares @ spans @ [old.added_value, new.added_value, (old.added_value + new.added_value) / 2]
    outside = np.flatnonzero(in_new < 1)
    last = outside[-1] if len(outside) else None
    return ChangeOutcome(
        on_spec_from=round(float(made[0]), 1),
        on_spec_to=round(float(made[1]), 1),
        off_spec=round(float(made[2]), 1),
        used={name: round(float(amount), 4) for name, amount in used.items()},
        on_spec_after=0.0
        if last is None
        else round(float(path.times[last + 1] - in_new[last] * spans[last]), 4),
        cost=round(float(steady - earned), 2),
    )


def find_fault(dynamics: Dynamics, path: Path, new: GradeRecipe, hold_hours: float) -> str | None:
    """Why a change may not be used: it passes a limit, or does not stay on spec once the inputs are held."""
    after = hold(dynamics, path.values[-1, dynamics.states], new, hold_hours)
    values, bulge = np.vstack([path.values, after.values]), np.vstack([path.bulge, after.bulge])
    excess = (np.maximum(dynamics.low - values, values - dynamics.high) + bulge).max(axis=0)
    if excess.max() > 0:
        worst = int(np.argmax(excess / dynamics.scale))
        return f"{dynamics.names[worst]} passes its limit by {excess[worst]:.3g}"
    if room(dynamics, after.values, new.limits).min() < 0:
        return "the product does not stay on spec afterwards"
    return None


def step_off_spec(
    dynamics: Dynamics, asked: Specification, grades: Mapping[str, GradeRecipe], source: str, target: str
) -> float | None:
    """The off-spec when the inputs jump straight to their new values, or None if that never gets on spec."""
    start = dynamics.vector(grades[source].values)[dynamics.states]
    try:
        path = hold(dynamics, start, grades[target], _LONGEST_STEP_SLOTS * asked.slot_hours)
    except SitepilotError:
        return None
    if room(dynamics, path.values[-1], grades[target].limits) < 0:
        return None
    return judge(dynamics, path, asked, grades, source, target).off_spec
