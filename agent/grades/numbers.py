"""A multi-grade area's advice as numbers that its nodes can hold."""

import math
from collections.abc import Mapping

from agent.files.settings.grades import OUTPUTS, signal_name
from agent.files.site import MultiGrade
from agent.grades.advice import GradeAdvice
from agent.grades.interface import Host
from agent.opcua.errors import WriteError
from models.grades.plugin import Variable

SCALING_ERROR = 1e-6
"""The share by which a value may change on its way through a tag's scale and a 32-bit node."""


def by_signal(area: str, advice: GradeAdvice, numbers: Mapping[str, int]) -> dict[str, float]:
    """Whether or not each has a tag."""
    return {
        signal_name(area, "present"): float(numbers[advice.present]),
        signal_name(area, "next"): float(numbers[advice.next]),
        signal_name(area, "hours_to_change"): advice.hours_to_change,
        **{signal_name(area, "advice", name): value for name, value in advice.setpoints.items()},
    }


def holdable(host: Host, signal: str, value: float, limits: Variable) -> float:
    """The nearest setpoint that an integer node can hold, without rounding past the input's limits."""
    if not (step := host.resolution(signal)) or not limits.low <= value <= limits.high:
        return value
    held = host.rounded({signal: value})[signal]
    inside = min(max(held, limits.low), limits.high)
    # Scaling is not exact, so a limit itself can come back a hair outside.
    return inside if abs(inside - held) < SCALING_ERROR * step else held + math.copysign(step, inside - held)


def to_write(host: Host, line: MultiGrade, values: Mapping[str, float]) -> dict[str, float]:
    """Those of `values` that have tags. Raises WriteError if rounding would change their meaning."""
    tags = [(role, key[1:]) for key, role, _ in line.settings.tags() if role in OUTPUTS and role != "valid"]
    written = {
        signal: values[signal] for signal in (signal_name(line.name, role, *item) for role, item in tags)
    }
    hours = signal_name(line.name, "hours_to_change")
    if written.get(hours, 0) > 0 and (step := host.resolution(hours)):
        written[hours] = math.ceil(written[hours] / step) * step  # 0 would say that the change has begun
    for signal, held in host.rounded(written).items():
        if abs(held - written[signal]) > SCALING_ERROR * max(1.0, abs(held)):
            raise WriteError(
                f"{signal} would get {held:g} for {written[signal]:g}; give its tag a smaller scale"
            )
    return written
