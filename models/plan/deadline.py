"""The time that a solve has left."""

import time


class OutOfTime(Exception):
    """Ends the search, which then hands over the best plan so far."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self.end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(0.0, self.end - time.monotonic())

    def check(self) -> None:
        if not self.left:
            raise OutOfTime
