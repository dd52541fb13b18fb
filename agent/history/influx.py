"""One write to InfluxDB, through influxdb-client, by the v1 API below 1.8 and the v2 API otherwise."""

import asyncio
import base64
import importlib
import re
import ssl
from http import HTTPStatus
from typing import Any

from agent.files.secrets import read_secret, secret_path
from agent.files.settings.history import HistorySettings
from agent.history.answers import Answer, Verdict, read_answer
from agent.history.proxy import proxy_for
from agent.logs import one_line
from models.errors import InputError

TIMEOUT_SECONDS = 20
"""Twice what InfluxDB 1 and 2 allow themselves for a write, so that their own message reaches us."""
MOST_ANSWER_BYTES = 262_144
"""An answer may quote two points, each with a key of up to 64 kB."""
LONGEST_TEXT = 300
"""Characters of an answer that go into an alarm or a reason."""
FIRST_WITH_V2_API = (1, 8)

_REMEDIES: dict[int, str] = {
    HTTPStatus.UNAUTHORIZED: "check history.token_file",
    HTTPStatus.FORBIDDEN: "check that the login in history.token_file may write to history.bucket",
    HTTPStatus.NOT_FOUND: "create the bucket or database, or correct history.bucket or history.url",
    HTTPStatus.PROXY_AUTHENTICATION_REQUIRED: "check the login in HTTP_PROXY",
}


def version_in(header: str) -> tuple[int, int] | None:
    """From an `X-Influxdb-Version`, such as "1.6.7~rc0" or "v2.7.1"."""
    found = re.match(r"v?(\d{1,4})\.(\d{1,4})", header)
    return (int(found[1]), int(found[2])) if found else None


def api_for(header: str) -> str:
    return "v1" if (version_in(header) or FIRST_WITH_V2_API) < FIRST_WITH_V2_API else "v2"


class Influx:
    """The client's own writers are not used: they lack the v1 API, and the batching one drops data."""

    def __init__(self, settings: HistorySettings) -> None:
        self.settings = settings
        self._api: str | None = None
        self._major: int | None = None
        self._client: Any = None
        self._token: str | None = None
        self._tls: ssl.SSLContext | None = None
        self._proxy = proxy_for(settings.url) if settings.url else None

    @property
    def address(self) -> str:
        """For messages, so without the proxy's login."""
        through = f" (through the proxy {self._proxy.split('://')[-1].split('@')[-1]})" if self._proxy else ""
        return f"{self.settings.url}{through}"

    def remedy(self, answer: Answer) -> str | None:
        """For a failure that will not pass by itself."""
        if answer.status == HTTPStatus.BAD_REQUEST and self._major == 2 and self.settings.org is None:
            return "InfluxDB 2 needs history.org"
        if answer.status == HTTPStatus.NOT_FOUND and self._major == 2:
            return "create the bucket, or correct history.bucket or history.org"
        return _REMEDIES.get(answer.status)

    async def write(self, body: bytes) -> Answer:
        """Never raises."""
        try:
            if self._api is None:
                await self._connect()
            return (await self._call("POST", *self._target(), body))[0]
        except Exception as error:  # the client and aiohttp share no base class for their errors
            cause = f"no answer in {TIMEOUT_SECONDS} s" if isinstance(error, TimeoutError) else str(error)
            return Answer(Verdict.SERVER_FAULT, 0, self._clean(cause or type(error).__name__))

    async def close(self) -> None:
        """The next write reads the token and asks for the version again, as either may have changed."""
        client, self._client, self._api = self._client, None, None
        if client is not None:
            await client.close()

    def _target(self) -> tuple[str, dict[str, str | None]]:
        bucket = self.settings.bucket or ""
        if self._api == "v1":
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
            proxy=self._proxy,
            allow_redirects=False,  # a proxy's login page must not pass for an acknowledgement
        )
        header = (await self._call("GET", "/ping", {}, None))[1]
        self._major = version[0] if (version := version_in(header)) else None
        self._api = api_for(header) if self.settings.api == "auto" else self.settings.api
        # 1.6 takes no other form of login, and 1.8 splits a `Token` header at the spaces of a password.
        token = self._token or ""
        if ":" in token and (self._api == "v1" or self._major == 1 or " " in token):
            login = f"Basic {base64.b64encode(token.encode()).decode()}"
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
            while len(data) < MOST_ANSWER_BYTES and (more := await response.content.read(MOST_ANSWER_BYTES)):
                data += more
        answer = read_answer(response.status, data, response.headers.get("Retry-After"))
        return answer._replace(text=self._clean(answer.text)), response.headers.get("X-Influxdb-Version", "")

    def _clean(self, text: str) -> str:
        """One short line, without secrets. The end stays, as it often holds the cause."""
        text = text.replace(self._token, "...") if self._token else text
        text = one_line(re.sub(r"(?<=://)\S*@", "", text).strip())
        half = LONGEST_TEXT // 2
        return text if len(text) <= LONGEST_TEXT else f"{text[:half]} ... {text[-half:]}"
