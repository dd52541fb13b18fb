"""From a site file to a logged-in asyncua client: the endpoint, both certificates and the user."""

import logging
import shlex
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from agent.files.secrets import read_secret, secret_path
from agent.files.settings.opcua import OpcuaSettings
from agent.opcua import certificates
from agent.opcua.errors import CALL_FAILURES, LinkError, LoginError, describe, status_name
from agent.opcua.timing import Timing

POLICIES = {
    policy.URI: policy
    for policy in (
        security_policies.SecurityPolicyAes256Sha256RsaPss,
        security_policies.SecurityPolicyAes128Sha256RsaOaep,
        security_policies.SecurityPolicyBasic256Sha256,
    )
}
"""Best first. The standard has withdrawn the older ones."""
SESSION_MS = 30_000
"""How long a server keeps a session that we could not close. Some have room for only two or three."""
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignatureInvalid")
_CERTIFICATE_REFUSALS = ("BadCertificate", "BadSecurityChecksFailed")


class Offer(NamedTuple):
    """The endpoint that we would use."""

    policy: str
    certificate: x509.Certificate | None
    """None without security."""
    logins: set[ua.UserTokenType]


def new_client(settings: OpcuaSettings, timing: Timing) -> Client:
    """A client for one attempt: a used one remembers the server's old certificate."""
    # The link reports each failure once, in its own words. asyncua would add tracebacks at every attempt,
    # and at debug level whole requests, passwords included.
    logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)
    logging.getLogger("asyncua.uaprotocol").setLevel(logging.ERROR)
    url = urlsplit(settings.endpoint)
    url = url if url.port else url._replace(netloc=f"{url.netloc.removesuffix(':')}:4840")
    # asyncua's probe is put off because the link has its own, which a busy event loop does not trip.
    client = Client(url.geturl(), timeout=timing.request, watchdog_intervall=3600)
    client.name = client.description = "sitepilot"
    client.application_uri, client.product_uri = "urn:sitepilot:client", "urn:sitepilot"
    client.session_timeout = SESSION_MS
    return client


async def discover(settings: OpcuaSettings, timing: Timing) -> Offer:
    """Ask the server what it offers. Nothing vouches for the answer until its certificate is trusted."""
    client = new_client(settings, timing)
    try:
        endpoints = await client.connect_and_get_server_endpoints()
    except CALL_FAILURES as error:
        raise LinkError(f"cannot reach {settings.endpoint}: {describe(error)}") from None
    finally:
        client.disconnect_socket()
    secure = settings.security != "none"
    mode = ua.MessageSecurityMode.SignAndEncrypt if secure else ua.MessageSecurityMode.None_
    for policy in POLICIES if secure else [security_policies.SecurityPolicyNone.URI]:
        for endpoint in endpoints:
            if (endpoint.SecurityMode, endpoint.SecurityPolicyUri) == (mode, policy):
                logins = {token.TokenType for token in endpoint.UserIdentityTokens or ()}
                return Offer(policy, _server_certificate(endpoint) if secure else None, logins)
    offered = {
        f"{policy_name(e.SecurityPolicyUri)} ({e.SecurityMode.name.strip('_')})" for e in endpoints or ()
    }
    raise LinkError(
        f'{settings.endpoint} has no endpoint for opcua.security = "{settings.security}"; '
        f"it offers {', '.join(sorted(offered)) or 'none'}"
    )


def policy_name(uri: str | None) -> str:
    return "".join(filter(str.isprintable, (uri or "").rpartition("#")[2]))


def _server_certificate(endpoint: ua.EndpointDescription) -> x509.Certificate:
    try:
        if certificate := uacrypto.x509_from_der(endpoint.ServerCertificate):
            return certificate
    except ValueError:
        pass
    raise LinkError("the server's secure endpoint has no readable certificate")


async def log_in(
    client: Client, settings: OpcuaSettings, offer: Offer, state_dir: Path
) -> dict[str, x509.Certificate]:
    """Connect `client`, or raise an error that says what to do. Returns the certificates in use."""
    ours, used = None, {}
    if offer.certificate is not None:
        ours = certificates.own_identity(state_dir)
        require_trust(offer.certificate, state_dir)
        client.application_uri = ours.uri
        # Pinned: the channel opens only if the server holds the key of this very certificate.
        mode = ua.MessageSecurityMode.SignAndEncrypt
        policy: Any = POLICIES[offer.policy](offer.certificate, ours.certificate, ours.key, mode)
        client.security_policy = policy
        client.uaclient.set_security(policy)
        used = {"our": ours.certificate, "the server's": offer.certificate}
    who = _set_user(client, settings, offer)
    try:
        await client.connect()
    except CALL_FAILURES as error:
        raise _explain(error, settings, who, ours) from None
    return used | ({"the login's": client.user_certificate} if client.user_certificate else {})


def require_trust(certificate: x509.Certificate, state_dir: Path) -> None:
    trusted = certificates.TrustList(state_dir).certificates().values()
    if certificate not in trusted:
        digits = certificates.fingerprint(certificate)
        raise LinkError(
            f"the server's certificate {'has changed and ' if trusted else ''}is not trusted "
            f"({certificates.subject(certificate)}; SHA-1 {certificates.thumbprint(certificate)}). "
            "Compare it with the one on the server, and if they are the same, run: "
            f"sitepilot certificate trust SITE {digits} --state-dir {shlex.quote(str(state_dir.absolute()))}"
        )


def _set_user(client: Client, settings: OpcuaSettings, offer: Offer) -> str:
    """Secrets are read at each attempt, so a corrected file needs no restart. Returns who logs in."""
    kind, who = ua.UserTokenType.Anonymous, "an anonymous login"
    if settings.user and settings.password_file:
        kind, who = ua.UserTokenType.UserName, f"the login of user {settings.user!r}"
        client.set_user(settings.user)
        client.set_password(read_secret(settings.password_file))
    elif settings.user_certificate_file and settings.user_key_file:
        kind, who = ua.UserTokenType.Certificate, f"the login with {settings.user_certificate_file}"
        user = certificates.read_identity(
            secret_path(settings.user_certificate_file), secret_path(settings.user_key_file)
        )
        client.user_certificate, client.user_private_key = user.certificate, user.key
    if offer.logins and kind not in offer.logins:
        keys = {
            ua.UserTokenType.Anonymous: "no login",
            ua.UserTokenType.UserName: "opcua.user and password_file",
            ua.UserTokenType.Certificate: "opcua.user_certificate_file and user_key_file",
        }
        ways = [way for token, way in keys.items() if token in offer.logins] or [
            "issued tokens, which we lack"
        ]
        raise LinkError(f"the server does not take {who}; it wants {', or '.join(ways)}")
    return who


def _explain(
    error: Exception, settings: OpcuaSettings, who: str, ours: certificates.Identity | None
) -> LinkError:
    status = status_name(error.code) if isinstance(error, ua.UaStatusCodeError) else ""
    if status.startswith(_LOGIN_REFUSALS):
        return LoginError(f"the server refused {who} ({status})")
    message = f"cannot open a session on {settings.endpoint}: {describe(error)}"
    # The server has just listed its endpoints, and many refuse a certificate by hanging up or saying nothing.
    if ours and (status.startswith(_CERTIFICATE_REFUSALS) or isinstance(error, OSError)):
        message += (
            f". It may not trust our certificate: add {ours.path.absolute()} "
            f"(SHA-1 {certificates.thumbprint(ours.certificate)}) to its trusted clients"
        )
    return LinkError(message)
