"""Finding meters that have failed with a Good status, as far as the balances have the redundancy."""

from dataclasses import dataclass
from enum import StrEnum

FROZEN_AFTER = 0.03
"""A reading that stays exactly the same has frozen once the model has moved by this share of its size."""
DRIFT = 0.04
"""A total meter and the sum of its parts' may move apart by this share."""
_REFERENCE_WINDOWS = 12
"""A meter's usual ratio to the model is its mean over the first windows."""
_GAIN = 0.1
"""How fast its present ratio follows the readings."""
_SURPRISES = 3
"""So many surprising readings in a row show a real change. A failure spoils up to two means as it begins."""
_HEALTHY_WINDOWS = 6
"""A failed meter is trusted again after this many sound readings in a row."""


class Failure(StrEnum):
    DEAD = "dead"
    FROZEN = "frozen"
    DRIFTING = "drifting"


@dataclass
class MeterHealth:
    failure: Failure | None = None
    _reading: float | None = None
    _models_at_change: tuple[float, ...] = ()
    doubts: int = 0
    """Windows in a row that have spoken against it."""
    _surprises: int = 0
    _last_expected: tuple[float, float] | None = None
    """The last reading that was no surprise, and the model's flow then."""
    _repeated: bool = False
    _sound: int = 0
    _windows: int = 0
    usual: float = 0.0
    present: float = 0.0
    """Ratios of the reading to the file's figure."""

    def see(self, reading: float, models: tuple[float, ...], size: float, *, plausible: bool) -> bool:
        """Whether `reading` may be learnt from. `models` are what other signals say that it should be."""
        changed, self._reading = reading != self._reading, reading
        self._repeated = not changed
        if changed:
            self._models_at_change = models
        moved = min(abs(now - then) for now, then in zip(models, self._models_at_change, strict=True))
        if not plausible:
            self.fail(Failure.DEAD)
        elif moved > FROZEN_AFTER * size:
            self.fail(Failure.FROZEN)
        elif self.failure == Failure.DEAD or (self.failure == Failure.FROZEN and changed):
            self.pass_a_test()
        return self.failure is None and moved <= FROZEN_AFTER * size / 10

    def is_believed(self, reading: float, model: float, *, surprising: bool) -> bool:
        """Call it after `see`. A reading that is far from the estimate counts only if it lasts.

        If it stands still, and has missed most of a move, the meter froze while that move began.
        """
        self._surprises = (self._surprises + 1) * surprising
        if not surprising:
            self._last_expected = reading, model
        elif self._repeated and self._last_expected is not None:
            moved, due = (
                abs(now - then) for now, then in zip((reading, model), self._last_expected, strict=True)
            )
            if due > FROZEN_AFTER * model and moved < due / 2:
                self.fail(Failure.FROZEN)
                return False
        return not 0 < self._surprises < _SURPRISES

    def fail(self, failure: Failure) -> None:
        self.failure, self._sound = failure, 0

    def pass_a_test(self) -> None:
        self._sound += 1
        if self._sound >= _HEALTHY_WINDOWS:
            self.failure = None

    def track(self, ratio: float) -> None:
        self._windows += 1
        if self._windows <= _REFERENCE_WINDOWS:
            self.usual = self.present = self.usual + (ratio - self.usual) / self._windows
        self.present += _GAIN * (ratio - self.present)

    @property
    def moved(self) -> float:
        return self.present - self.usual
