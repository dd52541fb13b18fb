"""The methods by which an operator acts from an HMI."""

import logging
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from asyncua import ua

from agent.console.interface import Console
from agent.console.requests import LONGEST_HOURS, ConfirmRequest, PredictionRequest, WithdrawRequest
from agent.hmi.address_space import status_code
from agent.hmi.gate import caller
from agent.hmi.nodes import HmiMethod
from models.errors import InputError, SitepilotError

log = logging.getLogger(__name__)

_CODES = ua.StatusCodes
_KEYS = {"Areas": "area", "Utilities": "utility"}
"""By folder, the key under which a request names its subject."""


async def call(console: Console, method: HmiMethod, _: ua.NodeId, *given: ua.Variant) -> ua.CallMethodResult:
    """asyncua checks neither the caller nor the arguments, and reports any exception as unexpected."""
    operator = caller.get()
    if operator is None:
        return _result(_CODES.BadUserAccessDenied)
    if len(given) != len(method.arguments):
        too_few = len(given) < len(method.arguments)
        return _result(_CODES.BadArgumentsMissing if too_few else _CODES.BadTooManyArguments)
    values = [_convert(variant, wanted.type) for variant, wanted in zip(given, method.arguments, strict=True)]
    if None in values:
        each = [_CODES.BadTypeMismatch if value is None else _CODES.Good for value in values]
        return _result(_CODES.BadInvalidArgument, each)
    try:
        await _ACTIONS[method.path[-1]](console, {_KEYS[method.path[0]]: method.path[1]}, operator, *values)
    except SitepilotError as error:
        log.warning("Refused %s by %s: %s", method.id, operator, error)
        return _result(_CODES.BadOutOfRange if isinstance(error, InputError) else _CODES.BadInvalidState)
    return _result(_CODES.Good)


def _result(code: int, each: Sequence[int] = ()) -> ua.CallMethodResult:
    return ua.CallMethodResult(status_code(code), [status_code(one) for one in each])


def _convert(variant: ua.Variant, kind: str) -> Any:
    """None if it is of the wrong type. Any number will do for a Double, as many HMIs have only Float."""
    value = variant.Value
    if kind == "String":
        return "" if value is None else value if isinstance(value, str) else None
    if kind == "Boolean":
        return bool(value) if isinstance(value, int) and value in (0, 1) else None
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


async def _enter(
    console: Console,
    subject: dict[str, str],
    operator: str,
    available: float,
    hours: float,
    starts_in: float,
    shape: str,
    comment: str,
) -> None:
    if not abs(starts_in) <= LONGEST_HOURS:
        raise InputError(f"StartsInHours = {starts_in:g}: must be within {LONGEST_HOURS} hours of now")
    given = {**subject, "available": available, "hours": hours, "shape": shape or "step"}
    request = PredictionRequest.parse({**given, "comment": comment}, "the call")
    start = console.snapshot().time + timedelta(hours=starts_in)
    await console.predict(request.prediction(start), operator, request.comment)


async def _withdraw(console: Console, subject: dict[str, str], operator: str, comment: str) -> None:
    request = WithdrawRequest.parse({**subject, "comment": comment}, "the call")
    withdraw = console.withdraw_area if request.area else console.withdraw
    await withdraw(request.area or request.utility or "", operator, request.comment)


async def _confirm(
    console: Console, subject: dict[str, str], operator: str, running: bool, comment: str
) -> None:
    request = ConfirmRequest.parse({**subject, "running": running, "comment": comment}, "the call")
    await console.confirm(request.area, running, operator, request.comment)


_ACTIONS: dict[str, Any] = {"Confirm": _confirm, "Enter": _enter, "Withdraw": _withdraw}
