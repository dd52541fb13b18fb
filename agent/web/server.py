"""The HTTP server: the page's files and the API, behind the guard."""

import contextlib
import functools
import importlib.util
import logging
import ssl
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from agent.console.interface import Console
from agent.console.listening import cannot_listen
from agent.files.secrets import secret_path
from agent.files.settings.hmi import HmiSettings
from agent.logins.access import TooManyAttempts, WrongLogin, shared_access
from agent.web.api import Api
from agent.web.bodies import Refusal
from agent.web.demo import Demo
from agent.web.guard import HEADERS, Guard, Refused
from agent.web.routes import MOST_BODY_BYTES, ROUTES, HttpRoute, admit, json_reply
from models.errors import InputError, SitepilotError

log = logging.getLogger(__name__)

STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_STATUS = {InputError: 400, WrongLogin: 401, TooManyAttempts: 429}


def _files() -> dict[str, Path]:
    """Every file that is served, by its route. Plotly's is found without importing it, to save memory."""
    files = {f"/static/{path.name}": path for path in STATIC.iterdir() if path.suffix in _TYPES}
    files["/"] = files.pop("/static/index.html")
    if (plotly := importlib.util.find_spec("plotly")) and plotly.origin:
        files["/static/plotly.min.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files


async def _send_file(path: Path, request: web.Request) -> web.StreamResponse:
    headers = {"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8", "Cache-Control": "no-cache"}
    return web.FileResponse(path, headers=headers)


async def _answer(api: Api, route: HttpRoute, request: web.Request) -> web.StreamResponse:
    reply = await route.handler(api, await admit(route, request, api.guard, api.console.site))
    return reply if isinstance(reply, web.Response) else json_reply(reply)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


def build_app(console: Console, guard: Guard) -> web.Application:
    @web.middleware
    async def refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check_host(request)
            return await handler(request)
        except SitepilotError as error:
            status = error.status if isinstance(error, Refused) else _STATUS.get(type(error), 409)
            # A message may quote the request, and JSON lets that hold half of a surrogate pair.
            return json_reply(Refusal(error=str(error).encode(errors="replace").decode()), status)
        except web.HTTPClientError as error:
            return json_reply(Refusal(error=f"{error.reason}. See /api/v1/openapi.json."), error.status)

    app = web.Application(middlewares=[refusals], client_max_size=MOST_BODY_BYTES)
    app.on_response_prepare.append(_add_headers)
    api = Api(console, guard)
    app.add_routes(web.route(r.method, r.path, functools.partial(_answer, api, r)) for r in ROUTES)
    app.add_routes(web.get(url, functools.partial(_send_file, path)) for url, path in _files().items())
    return app


def _tls(settings: HmiSettings) -> ssl.SSLContext | None:
    if settings.certificate_file is None or settings.key_file is None:
        return None
    certificate, key = secret_path(settings.certificate_file), secret_path(settings.key_file)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        rule = "must be a PEM certificate and its key, with no passphrase"
        cause = rule if isinstance(error, ssl.SSLError) else f"cannot be read: {error.strerror}"
        raise InputError(f"hmi.certificate_file and hmi.key_file ({certificate}, {key}): {cause}") from None
    return context


@contextlib.asynccontextmanager
async def serve_page(console: Console, state_dir: Path, demo: Demo | None = None) -> AsyncIterator[str]:
    """Serve the page and the API, and yield the page's address."""
    settings = console.site.hmi
    if demo is not None and not settings.page_is_local:
        raise InputError(f'hmi.http = "{settings.http}": the demo has no login, so it serves loopback alone')
    tls, guard = _tls(settings), Guard(settings, shared_access(state_dir), demo)
    if not settings.page_is_open and not guard.access.logins():
        log.warning("The page needs a login, and there is none: add one with `sitepilot operator add`")
    runner = web.AppRunner(
        build_app(console, guard), access_log=None, shutdown_timeout=1, keepalive_timeout=60
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *settings.http_address, ssl_context=tls).start()
        except OSError as error:
            raise cannot_listen("http", settings.http, error) from None
        yield f"{'https' if tls else 'http'}://{settings.http.rpartition(':')[0]}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
