"""The time that a solve has left, and the ways in which it can end with nothing."""

import time


class NoAnswerError(Exception):
    """The solver gave nothing usable. The message completes "... because"."""


class OutOfTimeError(NoAnswerError):
    def __init__(self) -> None:
        super().__init__("the optimiser ran out of time")


class Deadline:
    def __init__(self, seconds: float = float("inf")) -> None:
        self.end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(0.0, self.end - time.monotonic())

    def check(self) -> None:
        if not self.left:
            raise OutOfTimeError
