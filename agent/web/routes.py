"""How a route is declared, and what happens around every call of one."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiohttp import web
from pydantic import BaseModel

from agent.files.site import SiteFile
from agent.logins.file import Role
from agent.web.guard import Guard, Refused, Visitor
from models.errors import InputError
from models.schema import Frozen

MOST_BODY_BYTES = 16_384
"""Several times the largest real request, which is one with a full comment."""


class Call(NamedTuple):
    request: web.Request
    visitor: Visitor
    given: Any
    """The checked body or query."""

    @property
    def operator(self) -> str:
        return self.visitor.name or ""


Handler = Callable[[Any, Call], Awaitable[BaseModel | web.Response]]


@dataclass(frozen=True)
class HttpRoute:
    method: str
    path: str
    needs: Role | None
    gives: tuple[type[BaseModel], ...] | str
    """The JSON replies that it may give, or else a media type."""
    takes: type[Frozen] | None
    """The query of a GET, or the body of a POST."""
    handler: Handler


ROUTES: list[HttpRoute] = []


def route(
    line: str,
    needs: Role | None,
    gives: type[BaseModel] | tuple[type[BaseModel], ...] | str,
    takes: type[Frozen] | None = None,
) -> Callable[[Handler], Handler]:
    """Declares a handler once, for both the server and the OpenAPI document, which quotes its docstring."""

    def declare(handler: Handler) -> Handler:
        method, path = line.split()
        ROUTES.append(
            HttpRoute(method, path, needs, (gives,) if isinstance(gives, type) else gives, takes, handler)
        )
        return handler

    return declare


def json_reply(body: BaseModel, status: int = 200) -> web.Response:
    return web.Response(text=body.model_dump_json(), status=status, content_type="application/json")


async def admit(route: HttpRoute, request: web.Request, guard: Guard, site: SiteFile) -> Call:
    """Check where the request comes from, who sends it and what it holds, in that order."""
    if route.method != "GET":
        guard.check_change(request)
    visitor = await guard.visitor(request)
    guard.require(route.needs, visitor)
    if route.takes is None:
        return Call(request, visitor, None)
    data = dict(request.query) if route.method == "GET" else await _read_json(request)
    return Call(request, visitor, route.takes.parse(data, "the request", site=site))


async def _read_json(request: web.Request) -> Any:
    try:
        return json.loads(await request.read())
    except web.HTTPRequestEntityTooLarge:
        raise Refused(413, f"The body is larger than the limit of {MOST_BODY_BYTES} bytes.") from None
    except (ValueError, RecursionError, web.RequestPayloadError):
        raise InputError("the request: the body is not valid JSON") from None
