"""A checked reactor model as arrays, and its integration in time. NumPy only."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from models.errors import InputError
from models.grades.plugin import Reactor, Variable
from models.grades.recipes import PRODUCTION
from models.schema import nearest, shown
from models.stochastic.system import Array

MOST_VARIABLES = 60
"""In a reactor model. The controller's matrices are dense."""
MOST_SUBSTEPS = 200
"""In one controller step. A model that needs more is too stiff for this integrator."""
_COUNT_ROUNDING = 1e-9
"""So that a whole number of substeps is not rounded up to one more."""
_NUDGE_SCALES = 1e-6
"""The step of the finite differences."""


class Dynamics:
    """States x, inputs u and all variables z = (states, inputs, outputs), in the model's own units.

    The last axis of each array runs over variables, so leading axes can hold many runs or times.
    """

    def __init__(self, reactor: Reactor) -> None:
        _check_description(reactor)
        self.reactor = reactor
        self.variables = {**reactor.states, **reactor.inputs, **reactor.outputs}
        self.names = list(self.variables)
        self.states = slice(0, len(reactor.states))
        self.inputs = slice(self.states.stop, self.states.stop + len(reactor.inputs))
        self.typical, self.scale, self.low, self.high = (
            np.array([getattr(variable, field) for variable in self.variables.values()], dtype=float)
            for field in ("typical", "scale", "low", "high")
        )
        self.index(PRODUCTION)
        self._check_equations()
        self._longest_substep = self._stable_substep()

    def index(self, name: str) -> int:
        if name not in self.variables:
            hint = nearest(name, self.names)
            raise InputError(f"the reactor model has no variable {shown(name)}; {hint}")
        return self.names.index(name)

    def evaluate(self, x: Sequence[Any], u: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The rates of change and z, from one entry per variable: numbers, arrays or symbols."""
        given = [*x, *u]
        result = self.reactor.equations(dict(zip(self.names, given, strict=False)))
        return [result[name] for name in self.reactor.states], given + [
            result[n] for n in self.reactor.outputs
        ]

    def rates(self, x: Array, u: Array) -> Array:
        return self._on_arrays(x, u, 0)

    def values(self, x: Array, u: Array) -> Array:
        return self._on_arrays(x, u, 1)

    def advance(self, x: Array, u: Array, hours: float) -> Array:
        """The states after `hours` with the inputs held, by the classical Runge-Kutta method."""
        count = math.ceil(hours / self._longest_substep - _COUNT_ROUNDING)
        h = hours / max(count, 1)
        for _ in range(count):
            k1 = self.rates(x, u)
            k2 = self.rates(x + h / 2 * k1, u)
            k3 = self.rates(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(x + h * k3, u))
        return x

    def step(
        self, values: Mapping[str, float], inputs: Mapping[str, float], hours: float
    ) -> dict[str, float]:
        """Every variable by name, `hours` after the states in `values`, with `inputs` held."""
        x = np.array([values[name] for name in self.reactor.states], dtype=float)
        u = np.array([inputs[name] for name in self.reactor.inputs], dtype=float)
        return self.named(self.values(self.advance(x, u, hours), u))

    def named(self, z: Array) -> dict[str, float]:
        return dict(zip(self.names, z.tolist(), strict=True))

    def vector(self, values: Mapping[str, float]) -> Array:
        return np.array([values[name] for name in self.names], dtype=float)

    def _on_arrays(self, x: Array, u: Array, part: int) -> Array:
        entries = self.evaluate(
            *([a[..., i] for i in range(a.shape[-1])] if a.ndim > 1 else list(a) for a in (x, u))
        )
        table = np.empty((*np.broadcast_shapes(x.shape[:-1], u.shape[:-1]), len(entries[part])))
        for column, entry in enumerate(entries[part]):
            table[..., column] = entry
        return table

    def _check_equations(self) -> None:
        pairs = np.tile(self.typical[: self.inputs.stop, None], 2)
        try:
            with np.errstate(all="ignore"):
                result = dict(self.reactor.equations(dict(zip(self.names, pairs, strict=False))))
                finite = {name: np.isfinite(value + np.zeros(2)).all() for name, value in result.items()}
        except Exception as error:
            raise InputError(f"equations fails on arrays of the typical values: {error!r}") from None
        expected = [*self.reactor.states, *self.reactor.outputs]
        for name in [*result, *expected]:
            if name not in expected:
                raise InputError(f"equations returns {shown(name)}, which is neither a state nor an output")
            if not finite.get(name):
                raise InputError(
                    f"equations returns no finite number for {shown(name)} at the typical values"
                )

    def _stable_substep(self) -> float:
        """A step over which the fastest mode decays by at most 1/e, well inside the method's stable range."""
        x, u = self.typical[self.states], self.typical[self.inputs]
        _, slopes = linearise(lambda at: self.rates(at, u), x, self.scale[self.states])
        fastest = np.abs(np.linalg.eigvals(slopes)).max() if np.isfinite(slopes).all() else math.inf
        if fastest * self.reactor.step_hours > MOST_SUBSTEPS:
            raise InputError(
                f"the model is too stiff: its fastest mode, {fastest:.3g} per hour, may be at most "
                f"{MOST_SUBSTEPS} / step_hours; make the fastest states algebraic"
            )
        return self.reactor.step_hours / max(2, math.ceil(fastest * self.reactor.step_hours))


def linearise(function: Callable[[Array], Array], at: Array, scale: Array) -> tuple[Array, Array]:
    """The values and Jacobians of `function` at each row of `at`, by forward differences in one call."""
    nudges = _NUDGE_SCALES * scale
    results = function(at[..., None, :] + np.vstack([np.zeros(len(scale)), np.diag(nudges)]))
    return results[..., 0, :], (results[..., 1:, :] - results[..., :1, :]).swapaxes(-1, -2) / nudges


def _check_description(reactor: Reactor) -> None:
    groups = (reactor.states, reactor.inputs, reactor.outputs)
    if not all(isinstance(group, Mapping) for group in groups) or not reactor.states or not reactor.inputs:
        raise InputError(
            "states, inputs and outputs must be dictionaries, with at least one state and one input"
        )
    names = [name for group in groups for name in group]
    if len(names) > MOST_VARIABLES:
        raise InputError(f"the model has {len(names)} variables, and the limit is {MOST_VARIABLES}")
    if not isinstance(reactor.step_hours, Real) or not 0 < reactor.step_hours <= 24:
        raise InputError(f"step_hours = {shown(reactor.step_hours)}: must be above 0 and at most 24")
    for group in groups:
        for name, variable in group.items():
            fault = (
                "the name is used twice"
                if names.count(name) > 1
                else _fault(variable, group is reactor.inputs)
            )
            if not isinstance(name, str) or not name.isprintable() or not name:
                fault = "a name must be printable text"
            if fault:
                raise InputError(f"variable {shown(name)}: {fault}")


def _fault(v: Variable, is_input: bool) -> str | None:
    if not isinstance(v, Variable):
        return "must be a Variable"
    if not isinstance(v.unit, str) or not all(
        isinstance(n, Real) for n in (v.typical, v.scale, v.low, v.high, v.bias, v.noise or 0)
    ):
        return "the unit must be text, and the rest numbers"
    rules = {
        "typical must be finite and from low to high": math.isfinite(v.typical)
        and v.low <= v.typical <= v.high,
        "low must be below high": v.low < v.high,
        "scale must be finite and above 0": 0 < v.scale < math.inf,
        "an input needs both low and high": not is_input or math.isfinite(v.high - v.low),
        "noise must be finite and above 0": v.noise is None or 0 < v.noise < math.inf,
        "an input has no noise; give it a bias": not is_input or v.noise is None,
        "bias must be finite and 0 or more": 0 <= v.bias < math.inf,
        "only an input has a bias": is_input or not v.bias,
    }
    return next((rule for rule, kept in rules.items() if not kept), None)
