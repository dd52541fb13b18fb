"""One write to InfluxDB, through influxdb-client, by the v1 API below 1.8 and the v2 API otherwise."""

import asyncio
import base64
import contextlib
import importlib
import json
import re
import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

from agent.files.secrets import read_secret, secret_path
from agent.files.settings.history import HistorySettings
from agent.logs import one_line
from models.errors import InputError

TIMEOUT_SECONDS = 20
LONGEST_PAUSE = 3600.0


class Answer(NamedTuple):
    status: int
    """The HTTP status, or 0 if there was no answer."""
    text: str
    retry_after: float | None = None


def api_for(version: str) -> str:
    """Which write API a server has, from its `X-Influxdb-Version`, such as "1.6.7~rc0" or "v2.7.1"."""
    found = re.match(r"v?(\d+)\.(\d+)", version)
    return "v1" if found and (int(found[1]), int(found[2])) < (1, 8) else "v2"


def pause_asked(header: str | None) -> float | None:
    """The seconds in a Retry-After header, which holds a number or a date."""
    try:
        text = (header or "").strip()
        seconds = (
            int(text) if text.isdigit() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
        )
    except (ValueError, TypeError):
        return None
    return min(max(seconds, 0.0), LONGEST_PAUSE)


class Influx:
    """The client's own writers are not used: they lack the v1 API, and the batching one drops data."""

    def __init__(self, settings: HistorySettings) -> None:
        self.settings = settings
        self.api: str | None = None
        self._client: Any = None
        self._token: str | None = None
        self._tls: ssl.SSLContext | None = None

    async def write(self, body: bytes) -> Answer:
        """Never raises. Only status 204 says that the points are stored."""
        try:
            if self.api is None:
                await self._connect()
            return (await self._call("POST", *self._target(), body))[0]
        except Exception as error:  # the client and aiohttp share no base class for their errors
            cause = f"no answer in {TIMEOUT_SECONDS} s" if isinstance(error, TimeoutError) else str(error)
            return Answer(0, self._clean(cause or type(error).__name__))

    async def close(self) -> None:
        """The next write reads the token and asks for the version again, as either may have changed."""
        client, self._client, self.api = self._client, None, None
        if client is not None:
            await client.close()

    def _target(self) -> tuple[str, dict[str, str | None]]:
        bucket = self.settings.bucket or ""
        if self.api == "v1":
            database, _, policy = bucket.partition("/")
            return "/write", {"db": database, "rp": policy}
        return "/api/v2/write", {"bucket": bucket, "org": self.settings.org, "precision": "ns"}

    def _prepare(self) -> Any:
        """The slow part of connecting, which stays off the event loop."""
        token_file, ca_file = self.settings.token_file, self.settings.ca_file
        self._token = read_secret(token_file).strip() if token_file else None
        if self._tls is None or ca_file is not None:
            try:
                self._tls = ssl.create_default_context(cafile=secret_path(ca_file) if ca_file else None)
            except OSError as error:
                raise InputError(f"{ca_file}: cannot be read as PEM certificates: {error.strerror}") from None
        return importlib.import_module("influxdb_client.client.influxdb_client_async").InfluxDBClientAsync

    async def _connect(self) -> None:
        await self.close()
        client = await asyncio.to_thread(self._prepare)
        self._client = client(
            self.settings.url,
            token=self._token,
            timeout=TIMEOUT_SECONDS * 1000,
            ssl_context=self._tls,
            allow_redirects=False,  # a proxy's login page must not pass for an acknowledgement
        )
        api = self.settings.api
        self.api = api_for((await self._call("GET", "/ping", {}, None))[1]) if api == "auto" else api
        if self.api == "v1" and self._token and ":" in self._token:  # the only form of login that 1.6 takes
            login = f"Basic {base64.b64encode(self._token.encode()).decode()}"
            self._client.api_client.set_default_header("Authorization", login)

    async def _call(
        self, method: str, path: str, query: dict[str, str | None], body: bytes | None
    ) -> tuple[Answer, str]:
        response = await self._client.api_client.call_api(
            path,
            method,
            query_params=[(key, value) for key, value in query.items() if value],
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body,
            _preload_content=False,
        )
        async with response:
            data = b""
            while len(data) < 65_536 and (more := await response.content.read(65_536)):
                data += more
        text = data.decode(errors="replace")
        with contextlib.suppress(ValueError, AttributeError, RecursionError):
            content = json.loads(text)
            text = str(content.get("message") or content.get("error") or text)
        answer = Answer(response.status, self._clean(text), pause_asked(response.headers.get("Retry-After")))
        return answer, response.headers.get("X-Influxdb-Version", "")

    def _clean(self, text: str) -> str:
        """One short line, without the secret. The end stays, as it holds the count of dropped points."""
        text = one_line(text.replace(self._token, "...").strip() if self._token else text.strip())
        return text if len(text) <= 300 else f"{text[:240]} ... {text[-50:]}"
