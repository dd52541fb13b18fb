"""The nonlinear programs for steady states and transitions, on CasADi and IPOPT.

Variables are scaled as (value - typical) / scale. Each program is built once and solved for every grade or
pair, which differ only in bounds and parameters. Both find local optima.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from models.errors import InputError
from models.grades.dynamics import Dynamics
from models.grades.recipes import ECONOMIC, PRODUCTION, GradeRecipe, Limits, Specification
from models.stochastic.system import Array

# Margins, as shares of a variable's scale or a grade's band. They leave room for what happens between
# collocation points and after the end, so that the replay can insist on the sharp limits.
STEADY_MARGIN, PATH_MARGIN, END_TOLERANCE = 0.015, 0.008, 0.002
STEADY_BAND, PATH_BAND = 0.1, 0.8
INTERVALS = (3, 12, 6)
"""Intervals of constant inputs while on the old grade, off spec, and on the new grade."""
LONGEST_SLOTS = 4
"""The longest that a fastest change may take."""

_DEGREE = 3
"""Radau collocation points in each interval."""
_SECOND_AIM = 0.02
"""The weight of money in a fastest change. Time has a quarter of it in an economic one."""
# Tie-breakers, against 10 for a slot's time: calm inputs, and no detour in quality for a minute's gain.
_SMOOTHING, _DIRECTNESS = 3e-3, 0.5
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-6,
        "max_iter": 400,
        "mu_strategy": "adaptive",
        "honor_original_bounds": "yes",
    },
}
_STAY_TYPICAL = 1e-3
"""A weight that keeps inputs which cost nothing near their typical values, to leave the controller room."""
_WITHIN_A_SLOT = 1 - 1e-5
"""The longest economic change, in slots, with room for the solver's tolerance."""
_FIRST_PHASE_SLOTS, _SHORTEST_PHASE_SLOTS = (0.03, 0.4, 0.1), 1e-3
"""The first guess at the three phases' lengths, and a least length that keeps their equations regular."""


def scaled_model(dynamics: Dynamics, asked: Specification) -> ca.Function:
    """Scaled (x, u) -> scaled rates, scaled z, production in kg/h, and raw materials' cost per hour."""
    given = dynamics.inputs.stop
    at = ca.SX.sym("at", given)
    entries = ca.vertsplit(ca.DM(dynamics.typical[:given]) + ca.DM(dynamics.scale[:given]) * at)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # CasADi's notice on its NumPy support
            rates, z = dynamics.evaluate(entries[dynamics.states], entries[dynamics.inputs])
            spent = sum(price * z[dynamics.index(name)] for name, price in asked.material_prices.items())
            results = [
                ca.vertcat(*rates) / ca.DM(dynamics.scale[dynamics.states]),
                (ca.vertcat(*z) - ca.DM(dynamics.typical)) / ca.DM(dynamics.scale),
                z[dynamics.index(PRODUCTION)],
                spent,
            ]
            model = ca.Function("model", [at], [ca.SX(result) for result in results])
    except Exception as error:
        raise InputError(
            f"the reactor model's equations fail on CasADi symbols ({type(error).__name__}): "
            "use only arithmetic and NumPy's smooth functions, and no `if`"
        ) from None
    # Python's math module turns a symbol into NaN without complaint.
    if not all(result.is_regular() for result in model(np.zeros(given))):
        raise InputError(
            "the reactor model's equations give no number on CasADi symbols: use numpy, not math"
        )
    return model


def bounds(dynamics: Dynamics, margin: float, limits: Limits, band: float) -> Array:
    """Scaled low and high z: `margin` inside the operating limits, and in the middle `band` of `limits`."""
    inside = np.minimum(margin * dynamics.scale, (dynamics.high - dynamics.low) / 4)
    inside[dynamics.inputs] = 0
    low, high = dynamics.low + inside, dynamics.high - inside
    for quality, (least, most) in limits.items():
        at, cut = dynamics.index(quality), (1 - band) * (most - least) / 2
        low[at], high[at] = max(low[at], least + cut), min(high[at], most - cut)
    return (np.array([low, high]) - dynamics.typical) / dynamics.scale


def _solved(solver: ca.Function, **arguments: Any) -> Array | None:
    if any((arguments[f"lb{part}"] > arguments[f"ub{part}"]).any() for part in "xg"):
        return None
    result = solver(**arguments)
    return result["x"].full().ravel() if solver.stats()["success"] else None


class SteadyGradeProgram:
    """Equation (7): the steady state with the highest added value."""

    def __init__(self, dynamics: Dynamics, asked: Specification, model: ca.Function) -> None:
        self._dynamics, self._asked = dynamics, asked
        at, price, money = ca.SX.sym("at", dynamics.inputs.stop), ca.SX.sym("price"), ca.SX.sym("money")
        rates, z, production, spent = model(at)
        cost = (spent - price * production) / money + _STAY_TYPICAL * ca.sumsqr(at[dynamics.inputs])
        problem = {"x": at, "p": ca.vertcat(price, money), "f": cost, "g": ca.vertcat(rates, z[at.numel() :])}
        self._solver = ca.nlpsol("steady", "ipopt", problem, _OPTIONS)

    def solve(self, grade: str) -> Array | None:
        """z in the model's units, or None if no steady state was found inside the limits."""
        dynamics, given = self._dynamics, self._dynamics.inputs.stop
        low, high = bounds(dynamics, STEADY_MARGIN, self._asked.limits[grade], STEADY_BAND)
        still = np.zeros(dynamics.states.stop)
        found = _solved(
            self._solver,
            x0=np.zeros(given),
            p=[self._asked.prices[grade], _money_per_hour(dynamics, self._asked)],
            lbx=low[:given],
            ubx=high[:given],
            lbg=np.concatenate([still, low[given:]]),
            ubg=np.concatenate([still, high[given:]]),
        )
        if found is None:
            return None
        at = dynamics.typical[:given] + dynamics.scale[:given] * found
        return dynamics.values(at[dynamics.states], at[dynamics.inputs])


def _money_per_hour(dynamics: Dynamics, asked: Specification) -> float:
    """A typical turnover, which makes the objectives the same in any currency."""
    made = dynamics.index(PRODUCTION)
    return (
        max(abs(dynamics.typical[made]), dynamics.scale[made]) * max(map(abs, asked.prices.values())) or 1.0
    )


@dataclass(frozen=True)
class CollocatedChange:
    """Row k of `inputs` holds from `times[k]` to `times[k + 1]`. `raw` can start another solve."""

    times: Array
    inputs: Array
    raw: Array


class TransitionProgram:
    """Equations (8) and (24), by Radau collocation.

    The price of the product jumps at the grade limits. The change is therefore cut into three phases of free
    length (old grade, off spec, new grade), each with one price and its own quality limits, which keeps the
    program smooth without blurring the limits. Time is charged at the steady added value: otherwise a change
    to a profitable grade would never end.
    """

    def __init__(self, dynamics: Dynamics, asked: Specification, model: ca.Function, fineness: int) -> None:
        self._dynamics, self._asked = dynamics, asked
        self._counts = fineness * np.array(INTERVALS)
        self._phases = np.repeat(np.arange(3), self._counts)
        limited = np.isfinite(dynamics.low) | np.isfinite(dynamics.high)
        self._qualities = [dynamics.index(name) for name in next(iter(asked.limits.values()))]
        limited[self._qualities] = True
        self._watched = [at for at in np.flatnonzero(limited).tolist() if at >= dynamics.inputs.stop]
        self._solver = ca.nlpsol("transition", "ipopt", self._problem(model), _OPTIONS)

    def _problem(self, model: ca.Function) -> dict[str, ca.SX]:
        dynamics, count = self._dynamics, len(self._phases)
        slope, _, weights = ca.collocation_coeff(ca.collocation_points(_DEGREE, "radau"))
        slots = ca.SX.sym("slots", 3)
        u = ca.SX.sym("u", len(dynamics.reactor.inputs), count)
        x = ca.SX.sym("x", dynamics.states.stop, count * _DEGREE)
        old, new = ca.SX.sym("old", dynamics.inputs.stop), ca.SX.sym("new", dynamics.inputs.stop)
        prices, steady, aims = ca.SX.sym("prices", 3), ca.SX.sym("steady", 3), ca.SX.sym("aims", 2)
        start, balances, watched, lost, detour = old[dynamics.states], [], [], 0.0, 0.0
        aim = model(new)[1][self._qualities]
        for k, phase in enumerate(self._phases.tolist()):
            hours = slots[phase] * (self._asked.slot_hours / int(self._counts[phase]))
            points = ca.horzcat(start, x[:, k * _DEGREE : (k + 1) * _DEGREE])
            rates, z, production, spent = model.map(_DEGREE + 1)(
                ca.vertcat(points, ca.repmat(u[:, k], 1, _DEGREE + 1))
            )
            balances.append(ca.vec(points @ slope - hours * rates[:, 1:]))
            watched.append(ca.vec(z[self._watched, :]))
            lost += hours * (steady[phase] - (prices[phase] * production - spent)[:, 1:] @ weights)
            detour += hours * ca.sumsqr(z[self._qualities, -1] - aim) if phase == 1 else 0
            start = points[:, -1]
        lost /= _money_per_hour(dynamics, self._asked) * self._asked.slot_hours
        moves = ca.diff(ca.horzcat(old[dynamics.inputs], u, new[dynamics.inputs]), 1, 1)
        ties = _SMOOTHING * ca.sumsqr(moves) + _DIRECTNESS * detour / self._asked.slot_hours
        return {
            "x": ca.vertcat(slots, ca.vec(u), ca.vec(x)),
            "p": ca.vertcat(old, new, prices, steady, aims),
            "f": 10 * (aims[0] * ca.sum1(slots) + aims[1] * lost) + ties,
            "g": ca.vertcat(ca.sum1(slots), *balances, *watched),
        }

    def solve(
        self,
        grades: Mapping[str, GradeRecipe],
        source: str,
        target: str,
        mode: int,
        start: CollocatedChange | None = None,
    ) -> CollocatedChange | None:
        dynamics, asked, old, new = self._dynamics, self._asked, grades[source], grades[target]
        first, last = (
            ((dynamics.vector(grade.values) - dynamics.typical) / dynamics.scale)[: dynamics.inputs.stop]
            for grade in (old, new)
        )
        prices = [asked.prices[source], asked.off_spec_price, asked.prices[target]]
        steady = [old.added_value, (old.added_value + new.added_value) / 2, new.added_value]
        aims = [_SECOND_AIM / 4, 1] if mode == ECONOMIC else [1, _SECOND_AIM]
        raw = _solved(
            self._solver,
            x0=self._guess(first, last) if start is None else start.raw,
            p=np.concatenate([first, last, prices, steady, aims]),
            **self._bounds(old, new, last, _WITHIN_A_SLOT if mode == ECONOMIC else LONGEST_SLOTS),
        )
        if raw is None:
            return None
        spans = (asked.slot_hours * raw[:3] / self._counts)[self._phases]
        inputs = raw[3 : 3 + len(spans) * len(dynamics.reactor.inputs)].reshape(len(spans), -1)
        inputs = dynamics.typical[dynamics.inputs] + dynamics.scale[dynamics.inputs] * inputs
        return CollocatedChange(np.concatenate([[0], np.cumsum(spans)]), inputs, raw)

    def _guess(self, first: Array, last: Array) -> Array:
        """A straight line from one steady state to the other, during the off-spec phase."""
        done = np.interp(
            np.arange(len(self._phases) * _DEGREE), _DEGREE * np.cumsum(self._counts[:2]), [0, 1]
        )
        line = first + done[:, None] * (last - first)
        inputs, states = line[::_DEGREE, self._dynamics.inputs], line[:, self._dynamics.states]
        return np.concatenate([_FIRST_PHASE_SLOTS, inputs.ravel(), states.ravel()])

    def _bounds(self, old: GradeRecipe, new: GradeRecipe, last: Array, most_slots: float) -> dict[str, Array]:
        dynamics = self._dynamics
        by_phase = [
            bounds(dynamics, PATH_MARGIN, limits, PATH_BAND) for limits in (old.limits, {}, new.limits)
        ]
        # Axes: low or high, interval, point (the interval's start comes first), variable.
        z = np.repeat(np.stack(by_phase, axis=1)[:, self._phases, None], _DEGREE + 1, axis=2)
        z[:, self._counts[:2].sum() - 1, -1] = by_phase[2]
        z[:, -1, -1, dynamics.states] = last[dynamics.states] + [[-END_TOLERANCE], [END_TOLERANCE]]
        x = np.hstack(
            [
                [[_SHORTEST_PHASE_SLOTS] * 3, [most_slots] * 3],
                z[:, :, 0, dynamics.inputs].reshape(2, -1),
                z[:, :, 1:, dynamics.states].reshape(2, -1),
            ]
        )
        balances = np.zeros((2, len(self._phases) * _DEGREE * dynamics.states.stop))
        g = np.hstack([np.array([[0], [most_slots]]), balances, z[..., self._watched].reshape(2, -1)])
        return {"lbx": x[0], "ubx": x[1], "lbg": g[0], "ubg": g[1]}
