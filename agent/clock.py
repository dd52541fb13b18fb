"""The one clock that the agent and the simulator ask for the time, so that both can run in fast time."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from models.errors import InputError

FASTEST = 100_000.0


@dataclass(frozen=True)
class Clock:
    """Plant time: `plant_origin` at the wall time `wall_origin`, and `speed` times as fast from there.

    Origins are Unix seconds. The default is the wall clock itself. Time-outs, back-off and solver limits
    concern the computer, not the plant, and stay in real seconds.
    """

    speed: float = 1.0
    plant_origin: float = 0.0
    wall_origin: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.speed <= FASTEST:
            raise InputError(f"speed = {self.speed:g}: must be above 0 and at most {FASTEST:g}")

    @classmethod
    def starting(cls, start: datetime, speed: float) -> Self:
        """A clock that reads `start` at this instant."""
        return cls(speed, start.timestamp(), time.time())

    @classmethod
    def from_spec(cls, spec: str) -> Self:
        """The same clock in another process; the inverse of `spec`."""
        try:
            speed, plant, wall = (float(part) for part in spec.split(","))
            clock = cls(speed, plant, wall)
            clock.now()
        except (ValueError, OverflowError, OSError):
            raise InputError(f"--clock {spec}: must be three numbers, as `simulate` prints them") from None
        return clock

    @property
    def spec(self) -> str:
        return f"{self.speed:g},{self.plant_origin:.3f},{self.wall_origin:.6f}"

    def plant_seconds(self, wall: float) -> float:
        return self.plant_origin + (wall - self.wall_origin) * self.speed

    def wall_seconds(self, plant: float) -> float:
        return self.wall_origin + (plant - self.plant_origin) / self.speed

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.plant_seconds(time.time()), UTC)

    def now_ns(self) -> int:
        return int(self.plant_seconds(time.time()) * 1e6) * 1000


def nanoseconds(moment: datetime) -> int:
    return round(moment.timestamp() * 1e6) * 1000
