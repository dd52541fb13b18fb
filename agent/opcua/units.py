"""A node's engineering unit and range, against what the site file takes for granted."""

import math
import re
from typing import NamedTuple

from agent.files.mass_units import KILOGRAMS
from agent.files.site import Signal, SiteFile
from agent.opcua.properties import Scaling
from agent.opcua.tag_notes import ODD, expected_span

SAME_SCALE = 0.002
"""The relative difference up to which two scales agree, as people round 0.45359237 to 0.454."""
SAME_OFFSET = 0.2
"""The same for offsets, in the site's unit: 273 for 273.15."""
WIDEST = 20.0
"""No instrument is chosen with a range of more than this many times what it is to measure."""


class Measure(NamedTuple):
    """A unit as `size * value + zero` of its quantity's base unit."""

    quantity: str
    size: float
    zero: float = 0.0


_HOURS = {"s": 1 / 3600, "sec": 1 / 3600, "min": 1 / 60, "h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24}
_PASCALS = {
    "pa": 1,
    "hpa": 100,
    "kpa": 1e3,
    "mpa": 1e6,
    "mbar": 100,
    "bar": 1e5,
    "psi": 6894.757,
    "atm": 101_325,
}
_POWER = {"w": 1, "kw": 1e3, "mw": 1e6}
_MEASURES = {
    **{name: Measure("mass", size) for name, size in KILOGRAMS.items()},
    **{name: Measure("time", size) for name, size in _HOURS.items()},
    # Whether a pressure is gauge or absolute is seldom stated, so it is not compared.
    **{name + end: Measure("pressure", size) for name, size in _PASCALS.items() for end in ("", "g", "a")},
    **dict.fromkeys(("c", "degc"), Measure("temperature", 1, 273.15)),
    **dict.fromkeys(("f", "degf"), Measure("temperature", 5 / 9, 459.67 * 5 / 9)),
    "k": Measure("temperature", 1),
    "m3": Measure("volume", 1),
    "l": Measure("volume", 1e-3),
    **{name: Measure("power", size) for name, size in _POWER.items()},
    **{f"{name}h": Measure("energy", size) for name, size in _POWER.items()},
}
_SHORT_RATES = {"tph": "t/h", "tpd": "t/d"}


def _folded(unit: str) -> str:
    text = re.sub(r"[°()\[\]^]", "", unit.casefold().replace("³", "3").replace(" per ", "/")).strip()
    text = re.sub(r" *(/) *|(?<=deg) | (?=[ga]$)", r"\1", text)
    return _SHORT_RATES.get(text, text)


def _measure(unit: str) -> Measure | None:
    amount, _, per = _folded(unit).partition("/")
    if (found := _MEASURES.get(amount)) is None or (per and per not in _HOURS):
        return None
    flow = "power" if found.quantity == "energy" else f"{found.quantity} flow"
    return Measure(flow, found.size / _HOURS[per]) if per else found


def site_unit(site: SiteFile, signal: Signal) -> str | None:
    """The unit in which the site file takes a signal's value, if it says."""
    key, mass = signal.key, site.site.mass_unit
    if signal.multi_grade:
        return mass if key[3] in ("stock_tags", "material_tags") else signal.tag.unit
    if key[-1] == "flow_tag" or (key[0], key[-1]) == ("utilities", "level_tag"):
        # The key is that of a utility, or of an area's term: (..., "inputs", the commodity, "flow_tag").
        unit = site.utilities[key[-2]].unit if key[-2] in site.utilities else mass
        if unit is None or unit.casefold() in _POWER:  # which is a flow in itself
            return (unit if key[-1] == "flow_tag" else None) or signal.tag.unit
        return unit.removesuffix("/h") + ("/h" if key[-1] == "flow_tag" else "")
    if key[0] == "areas" and key[-1] in ("rate_tag", "setpoint_tag", "advice_tag"):
        return site.rate_unit(key[1])
    if key[0] == "products":
        return mass if key[-1] == "level_tag" else f"{mass}/h"
    return signal.tag.unit


def scaling_notes(site: SiteFile, signal: Signal, scaling: Scaling) -> list[str]:
    """Where they disagree. Either may be the one that is wrong, so these are notes and not faults."""
    if signal.kind != "number" or signal.tag.bit is not None or signal.tag.true_when is not None:
        return []
    ours = site_unit(site, signal)
    notes = [_on_unit(signal, scaling.unit, ours)] if scaling.unit and ours else []
    if scaling.range:
        notes += [_on_span(site, signal, scaling.range), _on_range(signal, scaling.range)]
    return [note for note in notes if note]


def _on_unit(signal: Signal, theirs: str, ours: str) -> str | None:
    tag, raw, wanted = signal.tag, _measure(theirs), _measure(ours)
    if _folded(theirs) == _folded(ours):
        scale, offset = 1.0, 0.0
    elif raw and wanted and raw.quantity == wanted.quantity:
        scale, offset = raw.size / wanted.size, (raw.zero - wanted.zero) / wanted.size
    elif (tag.scale, tag.offset) == (1, 0):
        return f"the server's unit is {theirs} and the site's is {ours}, but the tag has no scale"
    else:  # such as % of a tank, which only the range can tell about
        return None
    offset_fits = not offset or abs(tag.offset - offset) <= SAME_OFFSET
    if math.isclose(tag.scale, scale, rel_tol=SAME_SCALE) and offset_fits:
        return None
    needs = f"scale = {scale:.6g}" + (f" and offset = {offset:.6g}" if offset else "")
    return f"the server's unit is {theirs} and the site's is {ours}, which takes {needs}"


def _on_span(site: SiteFile, signal: Signal, stated: tuple[float, float]) -> str | None:
    low, high = sorted(map(signal.tag.to_site, stated))
    reach = f"the server's range is {low:g} to {high:g} in site units"
    if signal.key[0] == "utilities" and signal.key[-1] == "signal_tag":
        utility = site.utilities[signal.key[1]]
        used = [x for x, _ in utility.curve or ()] + ([utility.header.normal] if utility.header else [])
    else:
        # An instrument need not reach down to 0.
        used = [span[1]] if (span := expected_span(site, signal)) else []
    slack = SAME_SCALE * (high - low)
    if beyond := [x for x in used if not low - slack <= x <= high + slack]:
        return f"{reach}, but the site file goes to {beyond[-1]:g}"
    if (most := max(map(abs, used), default=0)) and high - low > WIDEST * most:
        return f"{reach}, but the site file goes only to {most:g}: is the scale right?"
    return None


def _on_range(signal: Signal, stated: tuple[float, float]) -> str | None:
    given, slack = signal.tag.range, ODD * (stated[1] - stated[0])
    if given is None or all(abs(ours - theirs) <= slack for ours, theirs in zip(given, stated, strict=True)):
        return None
    return (
        f"the tag's range is {given[0]:g} to {given[1]:g}, but the server's is {stated[0]:g} to {stated[1]:g}"
    )
