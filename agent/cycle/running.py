"""Whether an area runs, judged from a noisy rate. A wrong answer either way can stop it for days."""

from models.site import Area

CONFIRM_SECONDS = 2.0
"""A rate must stay across `running_above` this long, so that a spike is not taken for a trip."""
UP = 0.9
"""An area at this share of its `min_rate` has surely started."""


class Running:
    def __init__(self, area: Area, rate: float, confirm_seconds: float) -> None:
        self._area, self._confirm_seconds = area, confirm_seconds
        self.runs = area.is_running(rate)
        self.rate = rate
        """The last reading that agreed with `runs`."""
        self._doubted_since: float | None = None

    def see(self, rate: float, seconds: float, *, asked_to_run: bool) -> bool:
        """Take a good reading at a steady time in `seconds`. True if the area has now stopped or started."""
        area = self._area
        if area.is_running(rate) == self.runs:
            self.rate, self._doubted_since = rate, None
            return False
        # A start must clear the threshold well, or a ramp through it would start and trip by turns.
        clear = area.is_running(min(rate / 1.2, rate - 0.01 * area.max_rate)) or 0 < area.min_rate <= rate
        if not self.runs and not clear:
            self._doubted_since = None
            return False
        if self._doubted_since is None:
            self._doubted_since = seconds
        # A start that was asked for counts at once, so that a trip straight after it is seen.
        expected = asked_to_run and not self.runs and rate >= UP * area.min_rate
        if not expected and seconds - self._doubted_since < self._confirm_seconds:
            return False
        self.runs, self.rate, self._doubted_since = not self.runs, rate, None
        return True
