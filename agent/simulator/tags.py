"""The site's own tags as nodes, with the faults that can be put on them."""

import math
from dataclasses import dataclass

import numpy as np
from asyncua import ua

from agent.files.site import Signal
from agent.simulator.dcs import CODES
from agent.simulator.transmitters import Transmitter

INPUT_FAULTS = ("", "bad", "uncertain", "nan", "frozen", "redefined", "zero", "full_scale")
NUMBER_FAULTS = ("nan", "zero", "full_scale")
FULL_SCALE = 32767.0
"""The raw value at which a tag with no range sticks: the top count of a 16-bit input card."""
OUTPUT_FAULTS = ("", "refuse", "ignore")
_TYPES = {"number": ua.VariantType.Float, "flag": ua.VariantType.Boolean, "counter": ua.VariantType.Int32}

FLOAT_ERROR = 1e-6
"""More than the share by which a 32-bit Float rounds a number."""


@dataclass
class Tag:
    signal: Signal
    node: ua.NodeId
    raw: float = 0.0
    fault: str = ""

    def __post_init__(self) -> None:
        self.type = _TYPES[self.signal.kind]

    @property
    def variant(self) -> ua.Variant:
        kind = self.type
        if self.signal.kind == "number":
            return ua.Variant(float(np.float32(math.nan if self.fault == "nan" else self.raw)), kind)
        return ua.Variant(bool(round(self.raw)) if self.signal.kind == "flag" else round(self.raw), kind)


class InputTag(Tag):
    def __init__(self, signal: Signal, node: ua.NodeId, source: Transmitter) -> None:
        super().__init__(signal, node)
        self._source = source

    def sample(self, random: np.random.Generator | None) -> None:
        if self.fault != "frozen":
            low, high = self.signal.tag.range or (-math.inf, math.inf)
            # A transmitter saturates, here just inside its range so that rounding to a Float cannot pass it.
            inset = FLOAT_ERROR * max(abs(low), abs(high)) if self.signal.tag.range else 0.0
            raw = self.signal.tag.to_raw(self._source.read(random))
            if self.fault in ("zero", "full_scale"):
                raw = 0.0 if self.fault == "zero" else high if self.signal.tag.range else FULL_SCALE
            self.raw = low if raw == low == 0 else min(max(raw, low + inset), high - inset)


@dataclass
class OutputTag(Tag):
    low: float = -math.inf
    """The DCS's clamp, in site units, as is `high`."""
    high: float = math.inf
    delay_seconds: float = 0.0
    """Real seconds until a write lands."""

    def take(self, data: ua.DataValue) -> int:
        """Judge a client's write, and keep the value if the returned status is good."""
        value, tag = data.Value, self.signal.tag
        stamped = data.SourceTimestamp is not None or data.ServerTimestamp is not None
        if stamped or not (data.StatusCode is None or data.StatusCode.is_good()):
            return CODES.BadWriteNotSupported
        if value is None or value.VariantType != self.type or value.is_array:
            return CODES.BadTypeMismatch
        if not math.isfinite(value.Value):
            return CODES.BadOutOfRange
        if self.fault == "refuse":
            return CODES.BadUserAccessDenied
        if self.fault != "ignore":
            asked = tag.to_site(value.Value)
            held = min(max(asked, self.low), self.high)
            self.raw = float(value.Value) if held == asked else tag.to_raw(held)
        return CODES.Good
