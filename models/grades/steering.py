"""What goes into and comes out of the grade controller. Plain data, for any process to store or show."""

from typing import Literal

from models.schema import Frozen


class ControllerMemory(Frozen):
    """All that the controller carries from one step to the next. The lists are its own, and scaled.

    It aims at `grade`. During a change it follows the stored trajectory from `source` in `mode`, and is
    `hour` hours into it; otherwise `source` is None. `inputs` are the setpoints that it last gave.
    """

    format: Literal[1] = 1
    grade: str
    source: str | None = None
    mode: int = 0
    hour: float = 0.0
    inputs: dict[str, float]
    steps: int = 0
    reference_steps_left: int = 0
    surprises: int = 0
    reference: list[float]
    estimate: list[float]
    error: list[list[float]]
    spread: list[list[float]]
    guess: list[list[float]] | None = None


class Move(Frozen):
    """One step's result, by variable and in the model's units. For an input, values are setpoints.

    inputs: the setpoints to hold until the next step, always inside their limits.
    estimate, biases: the filter's view of every variable, and of each input's real value less its setpoint.
    on_spec: whether the estimated qualities are inside the grade aimed at.
    trajectory: the reference, from now on, one number per step.
    deviation: the standard deviation of each variable about its reference now.
    back_off: the distance kept from the limits one step ahead, for variables that have limits.
    unused: the measurements that were missing or not believed.
    """

    inputs: dict[str, float]
    estimate: dict[str, float]
    biases: dict[str, float]
    on_spec: bool
    trajectory: dict[str, list[float]]
    deviation: dict[str, float]
    back_off: dict[str, float]
    unused: list[str]
    warnings: list[str]
    memory: ControllerMemory
