"""The proxy that the environment names for InfluxDB, by the rules that InfluxDB's own tools follow."""

import contextlib
import ipaddress
import urllib.request
from urllib.parse import urlsplit


def proxy_for(url: str) -> str | None:
    """From `HTTPS_PROXY` or `HTTP_PROXY`, unless `NO_PROXY` lists the host, or it is this machine."""
    parts, proxies = urlsplit(url), urllib.request.getproxies_environment()
    proxy = proxies.get(parts.scheme)
    if proxy is None or _is_exempt(parts.hostname or "", parts.port, proxies.get("no", "")):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _is_exempt(host: str, port: int | None, no_proxy: str) -> bool:
    """aiohttp's `trust_env` knows no networks such as 10.0.0.0/8, and would read logins from ~/.netrc."""
    for entry in ("localhost", "127.0.0.0/8", "::1", *no_proxy.lower().replace(",", " ").split()):
        name = entry.removeprefix("*").removeprefix(".").removesuffix(f":{port}")
        if entry == "*" or host == name or host.endswith(f".{name}"):
            return True
        with contextlib.suppress(ValueError):  # either is a name
            if ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False):
                return True
    return False
