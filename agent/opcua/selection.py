"""From what a node holds to one number: an array's element, a word's bit, or whether a mode is listed."""

import contextlib
import math
from typing import Any

from asyncua import ua

from agent.files.keys import TagTable
from agent.opcua.errors import TagError
from models.schema import nearest, shown

StateNames = dict[int, str]
"""What a server calls each value of an enum."""
WORD_BITS = {
    ua.VariantType.Boolean: 1,
    **dict.fromkeys((ua.VariantType.SByte, ua.VariantType.Byte, ua.VariantType.ByteString), 8),
    **dict.fromkeys((ua.VariantType.Int16, ua.VariantType.UInt16), 16),
    **dict.fromkeys((ua.VariantType.Int32, ua.VariantType.UInt32), 32),
    **dict.fromkeys((ua.VariantType.Int64, ua.VariantType.UInt64), 64),
    # Some systems pass every word as a real number, which holds this many bits exactly.
    ua.VariantType.Float: 24,
    ua.VariantType.Double: 53,
}
_MISMATCH = ua.StatusCodes.BadTypeMismatch


def selected(tag: TagTable, variant: ua.Variant, names: StateNames) -> Any:
    """The tag's raw value, or None if the node has none. Raises TagError."""
    value = element(tag, variant)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return value
    if tag.bit is not None:
        value = _bit(value, tag.bit, variant.VariantType)
    return value if tag.true_when is None else int(_is_listed(value, tag.true_when, names))


def element(tag: TagTable, variant: ua.Variant) -> Any:
    value = variant.Value
    if tag.index is not None and value is not None:
        if not isinstance(value, list | bytes):
            raise TagError(_MISMATCH, f"it has an index, but the node holds {shown(value)}, not an array")
        if tag.index >= len(value):
            cause = f"it has index {tag.index}, but the array has {len(value)} elements, counted from 0"
            raise TagError(ua.StatusCodes.BadIndexRangeNoData, cause)
        value = value[tag.index]
    return value.Text if isinstance(value, ua.LocalizedText) else value


def _bit(word: Any, bit: int, kind: ua.VariantType) -> int:
    if not isinstance(word, int | float) or word != int(word) or kind not in WORD_BITS:
        raise TagError(_MISMATCH, f"it has a bit, but the node holds {shown(word)}, not one whole number")
    if bit >= WORD_BITS[kind]:
        raise TagError(_MISMATCH, f"it has bit {bit}, but a {kind.name} has bits 0 to {WORD_BITS[kind] - 1}")
    return int(word) >> bit & 1


def _is_listed(value: Any, states: tuple[Any, ...], names: StateNames) -> bool:
    """A list that the node could never match is an error, since the flag would be false for good."""
    if isinstance(value, int | float):
        numbers = [_number_of(state, names) if isinstance(state, str) else state for state in states]
        return value in numbers
    if not isinstance(value, str):
        raise TagError(_MISMATCH, f"it holds {shown(value)}, not one number or text")
    texts = [_folded(state) for state in states if isinstance(state, str)]
    with contextlib.suppress(ValueError):
        return _folded(value) in texts or float(value) in states
    if not texts:
        raise TagError(_MISMATCH, f"it holds the text {shown(value)}, but true_when lists only numbers")
    return False


def _number_of(state: str, names: StateNames) -> int:
    for number, name in names.items():
        if _folded(name) == _folded(state):
            return number
    hint = nearest(state, list(names.values())) if names else "it names none of them, so list numbers"
    cause = f"true_when has {shown(state)}, but the server calls none of the node's values so; {hint}"
    raise TagError(ua.StatusCodes.BadConfigurationError, cause)


def _folded(text: str) -> str:
    """Controllers pad their strings, and drawings differ from them in letter case."""
    return text.strip(" \t\0").casefold()
