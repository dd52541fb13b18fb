"""The interface for a site's own reactor model. These two classes are sitepilot's public Python API.

from models.grades.plugin import Reactor, Variable
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

__all__ = ["Reactor", "Variable"]


@dataclass(frozen=True)
class Variable:
    """A state, input or output. Every number is in `unit`.

    typical: a usual value, from which searches start.
    scale: the size of a large but ordinary change, such as that between two grades.
    low, high: operating limits. An input needs both.
    noise: the standard deviation of its measurement. States and outputs without it are not measured.
    bias: for an input, the standard deviation of the lasting gap between its setpoint and its real value.
    """

    unit: str
    typical: float
    scale: float
    _: KW_ONLY
    low: float = -math.inf
    high: float = math.inf
    noise: float | None = None
    bias: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Reactor:
    """A continuous plant together with its base control loops. Time is in hours.

    `equations` takes the states and inputs by name. It returns one dictionary, which holds each state's rate
    of change and each output's value under their names. It is called with numbers, NumPy arrays and CasADi
    symbols, so it may use arithmetic and NumPy's smooth functions (exp, log, sqrt, tanh) but no `if`.

    `step_hours` is the controller's sample time. It looks 32 samples ahead.
    """

    states: Mapping[str, Variable]
    inputs: Mapping[str, Variable]
    outputs: Mapping[str, Variable]
    equations: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    step_hours: float = 0.25
