"""A tag's latest sample: whether it is good, its value in site units, and its time."""

import math
import sys
import time
from typing import Any, NamedTuple

from asyncua import ua

from agent.clock import Clock
from agent.files.site import Signal
from agent.opcua.errors import TagError, status_name
from agent.opcua.selection import StateNames, element, selected
from models.schema import LARGEST, shown

NOT_GOOD = 0xC0000000
"""The severity bits of a status code."""
BAD = 0x80000000
WAITING = ua.StatusCodes.BadWaitingForInitialData
NO_LINK = ua.StatusCodes.BadNoCommunication
NOT_SCANNED = {
    WAITING,
    ua.StatusCodes.UncertainInitialValue,
    ua.StatusCodes.UncertainLastUsableValue,
}
"""What servers say of a tag whose controller they have not asked yet."""
CODE_BITS = 0xFFFF0000
"""A status without its flags for limits, overflow and changes."""
FLOAT_ERROR = 2.0**-23
"""A Float node holds 0.1 as 0.100000001, which must still be inside a range that ends at 0.1."""
LATE_SECONDS = 10.0
"""How long a sample may take from the controller to us, beyond its sampling interval."""
EARLY_SECONDS = 2.0
"""How far a server's clock may be ahead of ours, for its timestamps to count."""


class TagReading(NamedTuple):
    value: float | None
    """In site units; a flag is 0 or 1. None unless good."""
    good: bool
    cause: str
    """Why it is not good."""


class Point:
    __slots__ = (
        *("_flag", "_high", "_largest", "_low", "_offset", "_scale"),
        *("cause", "data", "fresh", "name", "recorded", "signal", "status", "time_ns", "value"),
    )

    def __init__(self, signal: Signal) -> None:
        self.signal, self.name = signal, signal.name
        low, high = signal.tag.range or (-math.inf, math.inf)
        self._low, self._high = low - abs(low) * FLOAT_ERROR, high + abs(high) * FLOAT_ERROR
        self._scale, self._offset, self._flag = signal.tag.scale, signal.tag.offset, signal.kind == "flag"
        # Some systems show a failed input as 3.4e38, which must not reach a solver.
        self._largest = sys.float_info.max if self.history_only else LARGEST
        self.recorded = not (signal.output or signal.is_alive_counter)
        """Whether history wants its samples."""
        self.time_ns = 0
        self.fresh = False
        """True from subscribing until the first notification."""
        self.data: ua.DataValue | None = None
        """The last notification as it came."""
        self.value: float | None = None
        self.status: int = WAITING
        self.cause = "no value has come yet"

    @property
    def history_only(self) -> bool:
        return self.signal.key[0] == "history"

    @property
    def reading(self) -> TagReading:
        return (
            TagReading(None, False, self.cause)
            if self.status & NOT_GOOD
            else TagReading(self.value, True, "")
        )

    @property
    def awaited(self) -> bool:
        """Whether the server has yet to say what the controller holds."""
        return self.fresh or (self.data is not None and self.status & CODE_BITS in NOT_SCANNED)

    def take(self, data: Any) -> bool:
        """Judge a DataValue. True if history should get it."""
        self.data, code = data, data.StatusCode
        self._judge(data.Value.Value, code.value if code else 0)
        return self.recorded

    def _judge(self, raw: Any, status: int) -> None:
        """This runs for every notification, so the good case comes first and is short."""
        if isinstance(raw, (float, int)) and not status & NOT_GOOD and self._low <= raw <= self._high:
            value = raw * self._scale + self._offset
            if abs(value) <= self._largest:
                self.value, self.status = float(value != 0) if self._flag else value, status
                return
        self._take_bad(raw, status)

    def _take_bad(self, raw: Any, status: int) -> None:
        """History keeps the number if it is uncertain or out of range; a Bad one means nothing."""
        value = raw * self._scale + self._offset if isinstance(raw, float | int) else math.nan
        self.value = value if math.isfinite(value) and not status & BAD else None
        codes = ua.StatusCodes
        if status & NOT_GOOD:
            self.status, self.cause = status, f"its status is {status_name(status)}"
        elif raw is None:
            self.status, self.cause = codes.BadNoData, "it has no value"
        elif not isinstance(raw, float | int):
            self.status, self.cause = codes.BadTypeMismatch, f"it holds {shown(raw)}, not one number"
            if isinstance(raw, list):
                self.cause += "; index picks an element"
            elif self._flag:
                self.cause += "; true_when lists the states in which a flag is true"
        elif math.isnan(raw):
            self.status, self.cause = codes.BadNoData, "its value is NaN"
        elif (span := self.signal.tag.range) and not self._low <= raw <= self._high:
            self.status = codes.BadOutOfRange
            self.cause = f"its raw value {raw:.7g} is outside its range, {span[0]:g} to {span[1]:g}"
        else:
            self.status, self.cause = codes.BadOutOfRange, f"its raw value {raw:.7g} is too large to be real"

    def lose(self, status: int, cause: str, time_ns: int) -> bool:
        """Note that no samples come. True if that is news, which history should get."""
        news = self.data is not None or status != self.status
        self.data, self.value, self.status, self.cause, self.fresh = None, None, status, cause, False
        if news:
            self.time_ns = max(time_ns, self.time_ns + 1000)
        return news and self.recorded


class SelectingPoint(Point):
    """A tag with `index`, `bit` or `true_when`."""

    __slots__ = ("names",)

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal)
        self.names: StateNames = {}

    def take(self, data: Any) -> bool:
        """A change in another element or bit of the node is no sample of this tag."""
        before = None if self.data is None or self.fresh else (self.value, self.status)
        self.data, status = data, data.StatusCode.value if data.StatusCode else 0
        try:
            self._judge(selected(self.signal.tag, data.Value, self.names), status)
        except TagError as error:
            self._judge(None, status)
            if not status & NOT_GOOD:
                self.status, self.cause = error.status, str(error)
        return self.recorded and before != (self.value, self.status)


class AlivePoint(Point):
    """A controller's counter. Any change of a good value is a sign of life, be it a number, text or time."""

    __slots__ = ("_last", "moved_at")

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal)
        self.moved_at = -math.inf
        """On the monotonic clock."""
        self._last: str | None = None

    def take(self, data: Any) -> bool:
        if self.data is None:  # a value that changed while we were away may have stood still since
            self._last = None
        tag, self.data, self.status = self.signal.tag, data, data.StatusCode.value if data.StatusCode else 0
        if self.status & NOT_GOOD:
            self.cause = f"its status is {status_name(self.status)}"
            return False
        try:
            count = element(tag, data.Value) if tag.bit is None else selected(tag, data.Value, {})
        except TagError as error:
            self.status, self.cause = error.status, str(error)
            return False
        if self._last not in (None, repr(count)):  # as text, so that NaN equals NaN
            self.moved_at = time.monotonic()
        finite = isinstance(count, int | float) and math.isfinite(count)
        self._last, self.value = repr(count), float(count) if finite else None
        return False


def point_for(signal: Signal) -> Point:
    if signal.is_alive_counter:
        return AlivePoint(signal)
    return SelectingPoint(signal) if signal.tag.selectors else Point(signal)


class Stamper:
    """Gives times to the samples of one message.

    A source timestamp counts if it is near our clock and after the tag's last sample. Otherwise the sample
    gets the time of arrival. No two samples of a tag get one time, since InfluxDB would keep only the last.
    """

    def __init__(self, clock: Clock, sampling_seconds: float) -> None:
        self.now_ns = clock.now_ns()
        self._earliest = self.now_ns - int((LATE_SECONDS + sampling_seconds) * clock.speed * 1e9)
        self._latest = self.now_ns + int(EARLY_SECONDS * clock.speed * 1e9)
        # Early in a fast run the wall time is near enough to pass for a plant time.
        self._wall_ns = time.time_ns() if clock.speed != 1 else None
        self._last_source: Any = None
        self._last_ns = 0

    def stamp(self, point: Point, source: Any) -> int:
        if source != self._last_source:  # the tags of one scan often share a timestamp
            self._last_source, self._last_ns = source, self._sane(source)
        moment, last = self._last_ns, point.time_ns
        if last > self._latest + 1_000_000_000:  # our clock was set back
            moment = moment or self.now_ns
        elif moment <= last:
            # A first notification tells what the tag held when we subscribed, however long ago it changed.
            moment = last + 1000 if point.fresh else max(self.now_ns, last + 1000)
        point.time_ns = moment
        return moment

    def _sane(self, source: Any) -> int:
        """Nanoseconds, or 0 for a timestamp that is missing or cannot be right."""
        moment = round(source.timestamp() * 1e6) * 1000 if source else 0
        if self._wall_ns and abs(moment - self._wall_ns) < LATE_SECONDS * 1e9:
            return 0
        return moment if self._earliest <= moment <= self._latest else 0
