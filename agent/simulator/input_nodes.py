"""A node that the site reads. Tags may share it, as elements of an array, bits of a word or a mode."""

import itertools
from datetime import datetime
from typing import Any

import numpy as np
from asyncua import ua

from agent.opcua.selection import WORD_BITS
from agent.opcua.subscriber import SEMANTICS_CHANGED
from agent.simulator.dcs import CODES, Dcs
from agent.simulator.tags import InputTag

Type = ua.VariantType
_STATUS = {
    "bad": CODES.BadSensorFailure,
    "uncertain": CODES.UncertainSensorNotAccurate,
    "redefined": SEMANTICS_CHANGED,
}


class InputNode:
    def __init__(self, node: ua.NodeId, tags: list[InputTag]) -> None:
        self.node, self.tags = node, tags
        self.history_only = all(tag.signal.key[0] == "history" for tag in tags)
        self._plain = not any(tag.signal.tag.selectors for tag in tags)
        states = [state for tag in tags for state in tag.signal.tag.true_when or ()]
        bits = [tag.signal.tag.bit for tag in tags if tag.signal.tag.bit is not None]
        if any(isinstance(state, str) for state in states):
            self._type = Type.String
        elif len(bits) == len(tags):
            self._type = Type.UInt32 if max(bits) < WORD_BITS[Type.UInt32] else Type.UInt64
        else:
            self._type = Type.Double

    @property
    def variant(self) -> ua.Variant:
        if self._plain:
            return self.tags[0].variant
        elements: dict[int | None, list[InputTag]] = {}
        for tag in self.tags:
            elements.setdefault(tag.signal.tag.index, []).append(tag)
        indexes = [index for index in elements if index is not None]
        if not indexes:
            return ua.Variant(self._element(elements[None]), self._type)
        return ua.Variant([self._element(elements.get(n, [])) for n in range(max(indexes) + 1)], self._type)

    async def show(self, servers: list[Dcs], time: datetime, random: np.random.Generator | None) -> None:
        for tag in self.tags:
            tag.sample(random)
        variant, status = self.variant, max(_STATUS.get(tag.fault, CODES.Good) for tag in self.tags)
        for server in servers:
            if not server.frozen:
                offline = server.history_offline and self.history_only
                await server.show(self.node, variant, time, CODES.BadNoCommunication if offline else status)

    def _element(self, tags: list[InputTag]) -> Any:
        bits = [(tag, bit) for tag in tags if (bit := tag.signal.tag.bit) is not None]
        modes = [tag for tag in tags if tag.signal.tag.true_when is not None]
        if bits:
            value = sum({_value_for([tag], (0, 1)) << bit for tag, bit in bits})
        elif modes:
            listed = [state for tag in modes for state in tag.signal.tag.true_when or ()]
            value = _value_for(modes, (*listed, next(n for n in itertools.count() if n not in listed)))
        else:
            value = tags[0].variant.Value if tags else 0
        return {Type.String: str, Type.Double: float}.get(self._type, int)(value)


def _value_for(tags: list[InputTag], candidates: tuple[Any, ...]) -> Any:
    """The first candidate by which the most of `tags` read what they should."""

    def fits(tag: InputTag, candidate: Any) -> bool:
        states = tag.signal.tag.true_when
        return bool(candidate if states is None else candidate in states) == bool(round(tag.raw) % 2)

    return max(candidates, key=lambda candidate: sum(fits(tag, candidate) for tag in tags))
