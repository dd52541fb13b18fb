"""Reactor inputs that stick at zero or full scale with a good status.

The controller believes a reading that lasts, and would steer the reactor below its least rate to explain it.
"""

import math
from collections import deque
from collections.abc import Mapping

from agent.files.grades.line import LoadedReactor
from agent.files.keys import TagTable
from agent.files.settings.grades import GradeSettings

END_SHARE = 1e-4
"""A reading within this share of its tag's range from an end is at that end."""
NOISE_DEVIATIONS = 6.0
"""A measurement this close to a grade's steady value may be true, even if it is exactly zero."""
JUMP_SCALES = 1.0
"""No process moves this far between two readings and then stands still, this far outside all its grades."""
SETPOINT_SCALES = 0.05
"""How far a setpoint in use may be from the advice that it came from, or outside its limits."""
STEPS_KEPT = 8
"""The DCS or an operator may take this many controller steps to apply a setpoint."""


def _is_at_an_end(tag: TagTable, value: float) -> bool:
    raw = tag.to_raw(value)
    if tag.range is None:
        return raw == 0
    low, high = tag.range
    return raw == 0 or min(raw - low, high - raw) <= END_SHARE * (high - low)


class StuckInputs:
    """Each reading is judged as it changes, and the verdict stands for as long as the reading does."""

    def __init__(self, settings: GradeSettings, reactor: LoadedReactor) -> None:
        self._settings, self._reactor = settings, reactor
        self._advised: deque[Mapping[str, float]] = deque(maxlen=STEPS_KEPT)
        self._last: dict[str, float] = {}
        self.faults: dict[str, str] = {}

    def advised(self, setpoints: Mapping[str, float]) -> None:
        self._advised.append(setpoints)

    def see(self, measured: Mapping[str, float | None], setpoints: Mapping[str, float | None]) -> None:
        for kind, readings, is_stuck in (
            ("measurement", measured, self._measurement_is_stuck),
            ("setpoint", setpoints, self._setpoint_is_stuck),
        ):
            for name, value in readings.items():
                last = self._last.get(key := f"the {kind} of {name}", math.inf)
                if value is not None and value != last:
                    self._last[key] = value
                    self.faults.pop(key, None)
                    if is_stuck(name, value, last):
                        self.faults[key] = f"{key} seems stuck at {value:.6g}"

    def _measurement_is_stuck(self, name: str, value: float, last: float) -> bool:
        variable = self._reactor.dynamics.variables[name]
        steady = [grade.values[name] for grade in self._reactor.recipes.grades.values()]
        if _is_at_an_end(self._settings.measurement_tags[name], value):
            return min(abs(value - normal) for normal in steady) > NOISE_DEVIATIONS * (variable.noise or 0.0)
        outside = max(min(steady) - value, value - max(steady))
        return min(outside, abs(value - last)) > JUMP_SCALES * variable.scale

    def _setpoint_is_stuck(self, name: str, value: float, last: float) -> bool:
        """At a limit of its own, a setpoint is believed if it was advised, or was there from the start."""
        variable = self._reactor.dynamics.variables[name]
        near = SETPOINT_SCALES * variable.scale
        if not variable.low - near <= value <= variable.high + near:
            return True
        at_an_end = value >= variable.high or _is_at_an_end(self._settings.setpoint_tags[name], value)
        explained = [last, *(advice[name] for advice in self._advised)]
        return at_an_end and math.isfinite(last) and all(abs(value - other) > near for other in explained)
