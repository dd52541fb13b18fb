"""Building blocks of every validated description: numbers, names, times, weights and their errors."""

import difflib
import json
import math
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from models.errors import InputError

LARGEST = 1e12
"""Solvers lose all precision beyond this, so no input may be larger."""

Key = tuple[str | int, ...]
_NO_VALUE: Any = object()
_MARKS = ("[key]", "[number]", "[name]", "[table]")
"""Parts of an error's place that say which form a value has, and are no key of the user's."""


class Problem(ValueError):
    """A broken rule, raised inside a validator. `key` leads from the model being checked to the value."""

    def __init__(self, key: Key, rule: str, value: Any = _NO_VALUE) -> None:
        super().__init__(rule)
        self.key, self.rule, self.value = key, rule, value


def nearest(word: str, known: Collection[str]) -> str:
    """A hint for a misspelt `word`: the closest known one, or else a short list of them."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold()[:100], folded, n=1, cutoff=0.6)
    if close:
        return f"did you mean {shown(folded[close[0]])}?"
    if not known:
        return "none is defined"
    return "known: " + ", ".join(list(known)[:20]) + (", ..." if len(known) > 20 else "")


def require_known(key: Key, names: Iterable[str], known: Collection[str], kind: str) -> None:
    """Refuse the first of `names`, the keys of the table at `key`, that is not a known `kind`."""
    for name in names:
        if name not in known:
            raise Problem((*key, name), f"no {kind} has this name; {nearest(name, known)}")


def require_order(key: str, low: float, limit_name: str, high: float) -> None:
    if low > high:
        raise Problem((key,), f"must not be above {limit_name} ({shown(high)})", low)


def shown(value: Any) -> str:
    """A user's value as it goes into a message: on one line, and cut if long."""
    if isinstance(value, float):
        return f"{value:.12g}"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else text[:77] + "..."


class Frozen(BaseModel):
    """A description that cannot change once checked, and that refuses unknown keys.

    In the site file's tables, a field's docstring is what an editor shows: see `sitepilot schema`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and not data.keys() <= cls.model_fields.keys():
            key = next(key for key in data if key not in cls.model_fields)
            raise Problem((str(key),), f"unknown key; {nearest(str(key), cls.model_fields)}", data[key])
        return data

    @classmethod
    def parse(cls, data: Any, source: str, **context: Any) -> Self:
        """Check a user's `data`, or raise one InputError that starts with `source`."""
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as error:
            raise InputError(f"{source}: {explain(error)}") from None


_RULES = {
    "missing": "this key is required",
    "finite_number": "must be a finite number",
    "float_type": "must be a number, with a decimal point and no quotes",
    "int_type": "must be a whole number, with no quotes",
    "bool_type": "must be true or false, with no quotes",
    "string_type": "must be text in quotes",
    "dict_type": "must be a table of names and values",
    "model_type": "must be a table of keys and values",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
}


def explain(error: ValidationError) -> str:
    """The first fault in `error`, as `key = value: rule`."""
    first = error.errors(include_url=False)[0]
    key: Key = tuple(part for part in first["loc"] if part not in _MARKS)
    value = _NO_VALUE if first["type"] == "missing" else first["input"]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, Problem):
        key, value, rule = key + cause.key, cause.value, cause.rule
    elif cause is not None and first["type"] == "value_error":
        rule = str(cause)
    elif isinstance(value, float) and not math.isfinite(value):
        rule = _RULES["finite_number"]
    else:
        rule = _RULES.get(first["type"]) or first["msg"].replace("Input should", "must")
    path = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{_bare(p)}" for p in key).lstrip(".")
    subject = path if value is _NO_VALUE else f"{path} = {shown(value)}" if path else shown(value)
    return f"{subject}: {rule}" if subject else rule


def _bare(key: str) -> str:
    return key if key.replace("-", "_").isidentifier() and len(key) <= 80 else shown(key)


def _check_name(name: str) -> str:
    # These are the names that InfluxDB's line protocol would change or drop.
    if not 0 < len(name) <= 64:
        raise ValueError("a name has 1 to 64 characters")
    if name != name.strip() or name.endswith("\\"):
        raise ValueError("a name may not start or end with a space, nor end with a backslash")
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
        raise ValueError("a name may not hold control characters or line breaks")
    return name


def in_zone(moment: datetime, zone: ZoneInfo) -> datetime:
    """`moment` in UTC. With no offset it is local time in `zone`, and must name exactly one instant."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first.astimezone(UTC)
    if first.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != moment:
        raise ValueError(f"this time does not exist in {zone.key}, as the clocks go forward")
    raise ValueError(f"this time comes twice in {zone.key}; add its offset, as in {first.isoformat()}")


def _read_time(value: Any) -> datetime:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            value = None
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if not isinstance(value, datetime):
        raise ValueError('must be a date and time such as "2027-01-31T06:00"')
    if not 1971 <= value.year <= 2200:
        raise ValueError("the year must be from 1971 to 2200")
    return value


def _to_utc(moment: datetime, info: ValidationInfo) -> datetime:
    site = (info.context or {}).get("site")
    if moment.tzinfo is None and site is None:
        raise ValueError("needs an offset from UTC")
    return in_zone(moment, site.zone if site else ZoneInfo("UTC"))


def _read_weight(value: Any) -> Any:
    for name, number in value.items() if isinstance(value, dict) else [(None, value)]:
        if isinstance(number, bool) or not isinstance(number, int | float) or not 0 <= number <= LARGEST:
            rule = "a weight is a finite number, 0 or more, or a table of such numbers by name"
            raise Problem(() if name is None else (name,), rule, number)
    return value


def weights_for(weight: float | Mapping[str, float], names: Iterable[str]) -> list[float]:
    """A weight for each of `names`: the one number, or the table's entries with missing names as 0."""
    return [weight.get(name, 0.0) if isinstance(weight, Mapping) else weight for name in names]


Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, AfterValidator(_check_name)]
Weight = Annotated[float | dict[str, float], BeforeValidator(_read_weight)]
LocalTime = Annotated[datetime, BeforeValidator(_read_time)]
"""A time as written, which may lack an offset."""
Moment = Annotated[LocalTime, AfterValidator(_to_utc)]
"""An instant, held in UTC. Written without an offset, it is local to the `site` given to `parse`."""
ONE_OR_MANY = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
"""Lets a single number stand for a list of one."""
Series = dict[str, list[float]]
"""Name -> one number per step."""
