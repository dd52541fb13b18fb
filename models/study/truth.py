"""How a scenario's plant differs from the site file, and what its instruments show of it."""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from models.corrections import LEAST_FACTOR, MOST_FACTOR, Corrections, figure_key
from models.schema import Frozen, Name, NonNegative
from models.site import Site

_WEEK_HOURS = 168
Share = Annotated[float, Field(strict=True, ge=0, le=0.5)]


class PlantErrors(Frozen):
    """Each figure is off by a share that is drawn evenly from within these, by the scenario's seed."""

    utilities: Share = 0.0
    inputs: Share = 0.0
    drift_per_week: Share = 0.0
    """The most by which a utility's figure also moves in a week."""
    base_loads: dict[str, NonNegative] = {}


class MeterFault(Frozen):
    """From `start_hour` on, with a Good status."""

    signal: Annotated[str, Field(max_length=400)]
    kind: Literal["dead", "frozen", "drifting"]
    start_hour: NonNegative
    drift_per_hour: Annotated[float, Field(strict=True, ge=-1, le=1)] = 0.01


class Truth(NamedTuple):
    site: Site
    errors: PlantErrors
    seed: int

    def at(self, hour: float) -> Corrections:
        """Each figure has a stream of its own, so that a change to the site leaves the others as they
        were."""
        errors = self.errors
        factors: dict[str, dict[str, float]] = {}
        for name, area in self.site.areas.items():
            own = {}
            for flow in area.flows():
                most = {"utilities": errors.utilities, "inputs": errors.inputs, "outputs": 0.0}[flow.side]
                if most or (errors.drift_per_week and flow.side == "utilities"):
                    stream = [self.seed, 3, *f"{name}/{figure_key(flow)}".encode()]
                    off, drift = np.random.default_rng(stream).uniform(-1, 1, 2)
                    drift *= errors.drift_per_week * hour / _WEEK_HOURS * (flow.side == "utilities")
                    own[figure_key(flow)] = float(np.clip(1 + most * off + drift, LEAST_FACTOR, MOST_FACTOR))
            factors |= {name: own} if own else {}
        return Corrections(factors=factors, base_loads=errors.base_loads)


class Instruments:
    """Turns true values into readings, by signal."""

    def __init__(self, faults: tuple[MeterFault, ...], noise: float, seed: int) -> None:
        self._faults, self._noise = {fault.signal: fault for fault in faults}, noise
        self._random, self._last = np.random.default_rng([seed, 4]), dict[str, float]()

    def read(self, signal: str, value: float, hour: float, *, noisy: bool = True) -> float:
        if self._noise and noisy:
            value *= 1 + self._noise * self._random.standard_normal()
        fault = self._faults.get(signal)
        if fault is None or hour <= fault.start_hour:
            self._last[signal] = value
            return value
        if fault.kind == "drifting":
            return value * max(0.0, 1 + fault.drift_per_hour * (hour - fault.start_hour))
        return self._last.setdefault(signal, value) if fault.kind == "frozen" else 0.0

    def table(self, pattern: str, values: Mapping[Name, float], hour: float) -> dict[str, float]:
        return {name: self.read(pattern.format(name), value, hour) for name, value in values.items()}
