"""From a site file to a logged-in client: the endpoint, both certificates and the user."""

import dataclasses
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.crypto import security_policies
from cryptography.hazmat.primitives.asymmetric import rsa

from agent.files.secrets import read_secret, secret_path
from agent.files.settings.opcua import OpcuaSettings
from agent.opcua import certificates
from agent.opcua.client import DcsClient, OpeningStep
from agent.opcua.errors import CALL_FAILURES, LinkError, LoginError, status_name
from agent.opcua.pinned import Certificate, load_certificate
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
_OLD_TOKEN_POLICIES = (
    security_policies.SecurityPolicyBasic256.URI,
    security_policies.SecurityPolicyBasic128Rsa15.URI,
)
"""Many servers still name only these for the encryption of a password."""
_NO_POLICY = security_policies.SecurityPolicyNone.URI
MODES = {
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
_LOGIN_KEYS = {
    ua.UserTokenType.Anonymous: "no login",
    ua.UserTokenType.UserName: "opcua.user and password_file",
    ua.UserTokenType.Certificate: "opcua.user_certificate_file and user_key_file",
}
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignatureInvalid")
_CERTIFICATE_REFUSALS = ("BadCertificate", "BadSecurityChecksFailed")
_HINTS = {
    "BadCertificateTimeInvalid": "By its clock our certificate is not valid yet, or no longer",
    "BadTooManySessions": "It has no room for another client",
}


class OfferedEndpoint(NamedTuple):
    """The endpoint that we would use."""

    address: str
    policy: str
    certificate: Certificate | None
    """None with neither security nor a login."""
    tokens: Sequence[ua.UserTokenPolicy]


async def list_endpoints(address: str, timing: Timing) -> list[ua.EndpointDescription]:
    """Ask the server what it offers. Nothing vouches for the answer until its certificate is trusted."""
    client = DcsClient(address, timing)
    try:
        await client.open_channel()
        endpoints = await client.get_endpoints()
        await client.close_secure_channel()
    except CALL_FAILURES as error:
        raise LinkError(f"cannot reach {address}: {client.explain(error)}") from None
    finally:
        client.disconnect_socket()
    return endpoints or []


def choose_offer(
    address: str, endpoints: list[ua.EndpointDescription], settings: OpcuaSettings
) -> OfferedEndpoint:
    if (found := _best(endpoints, settings.security)) is None:
        offered = {
            f"{policy_name(e.SecurityPolicyUri)} ({e.SecurityMode.name.strip('_')})" for e in endpoints
        }
        fitting = next((security for security in MODES if _best(endpoints, security)), None)
        raise LinkError(
            f'{address} has no endpoint for opcua.security = "{settings.security}"; '
            f"it offers {', '.join(sorted(offered)) or 'none'}"
            + (f'. The best that it allows is security = "{fitting}"' if fitting else "")
        )
    needed = settings.security != "none" or settings.user or settings.user_certificate_file
    certificate = presented(address, [found, *endpoints]) if needed else None
    return OfferedEndpoint(address, found.SecurityPolicyUri, certificate, found.UserIdentityTokens or ())


def _best(endpoints: list[ua.EndpointDescription], security: str) -> ua.EndpointDescription | None:
    for policy in [_NO_POLICY] if security == "none" else POLICIES:
        for endpoint in endpoints:
            if (endpoint.SecurityMode, endpoint.SecurityPolicyUri) == (MODES[security], policy):
                return endpoint
    return None


def certificate_to_trust(address: str, endpoints: list[ua.EndpointDescription], security: str) -> Certificate:
    """That of the endpoint for `security`, or else of the best, so that trust can be set up first."""
    in_order = [_best(endpoints, kind) for kind in (security, *MODES)]
    return presented(address, [*filter(None, in_order), *endpoints])


def presented(address: str, endpoints: Iterable[ua.EndpointDescription]) -> Certificate:
    data = next((e.ServerCertificate for e in endpoints if e.ServerCertificate), None)
    if data is None:
        raise LinkError(f"{address} presents no certificate, which security and logins need")
    try:
        certificate = load_certificate(data)
    except ValueError:
        raise LinkError(f"what {address} presents as its certificate is not one") from None
    if not isinstance(certificate.public_key(), rsa.RSAPublicKey):
        raise LinkError(f"the certificate of {address} has no RSA key, which our security policies need")
    return certificate


def policy_name(uri: str | None) -> str:
    return "".join(filter(str.isprintable, (uri or "").rpartition("#")[2]))


async def log_in(
    client: DcsClient, settings: OpcuaSettings, offer: OfferedEndpoint, state_dir: Path
) -> dict[str, Certificate]:
    """Connect `client`, or raise an error that says what to do. Returns the certificates in use."""
    ours = None if settings.security == "none" else certificates.own_identity(state_dir)
    used: dict[str, Certificate] = {"our": ours.certificate} if ours else {}
    if offer.certificate is not None:
        require_trust(offer.certificate, state_dir)
        client.server_key, used["the server's"] = offer.certificate.public_key(), offer.certificate
    if ours is not None:
        client.application_uri = ours.uri
        # Pinned: the channel opens only if the server holds the key of this very certificate.
        mode = MODES[settings.security]
        policy: Any = POLICIES[offer.policy](offer.certificate, ours.certificate, ours.key, mode)
        client.security_policy = policy
        client.uaclient.set_security(policy)
    kind, who, password = _read_login(client, settings)
    _choose_token(offer.tokens, kind, who, offer, settings)  # to fail before a session takes up room
    try:
        await client.open_channel()
        # On a secure channel this second list is signed, so it is the one to go by.
        endpoints = (await client.start_session()).ServerEndpoints
        tokens = client.find_endpoint(endpoints, MODES[settings.security], offer.policy).UserIdentityTokens
        client.token_policy = _choose_token(tokens or (), kind, who, offer, settings)
        await client.log_in(
            settings.user, password, certificates.der(offer.certificate) if offer.certificate else None
        )
    except CALL_FAILURES as error:
        raise _explain(error, client, settings, offer, who, ours) from None
    return used | ({"the login's": client.user_certificate} if client.user_certificate else {})


def require_trust(certificate: Certificate, state_dir: Path) -> None:
    trusted = certificates.TrustList(state_dir).certificates().values()
    if certificate not in trusted:
        name, digits = certificates.subject(certificate), certificates.fingerprint(certificate)
        changed = any(certificates.subject(other) == name for other in trusted)
        raise LinkError(
            f"the server's certificate {'has changed and ' if changed else ''}is not trusted "
            f"({name}; SHA-1 {certificates.thumbprint(certificate)}). "
            "Compare it with the one on the server, and if they are the same, run: "
            f"sitepilot certificate trust SITE {digits} --state-dir {shlex.quote(str(state_dir.absolute()))}"
        )


def _read_login(client: DcsClient, settings: OpcuaSettings) -> tuple[ua.UserTokenType, str, str | None]:
    """Its kind, who logs in, and the password. Read at each attempt, so a corrected file needs no restart."""
    if settings.user and settings.password_file:
        password = read_secret(settings.password_file)
        return ua.UserTokenType.UserName, f"the login of user {settings.user!r}", password
    if settings.user_certificate_file and settings.user_key_file:
        user = certificates.read_identity(
            secret_path(settings.user_certificate_file), secret_path(settings.user_key_file)
        )
        client.user_certificate, client.user_private_key = user.certificate, user.key
        return ua.UserTokenType.Certificate, f"the login with {settings.user_certificate_file}", None
    return ua.UserTokenType.Anonymous, "an anonymous login", None


def _choose_token(
    tokens: Sequence[ua.UserTokenPolicy],
    kind: ua.UserTokenType,
    who: str,
    offer: OfferedEndpoint,
    settings: OpcuaSettings,
) -> ua.UserTokenPolicy:
    """The first that we support, and a withdrawn one only as a last resort. No password travels in clear."""
    tokens = [
        dataclasses.replace(token, SecurityPolicyUri=token.SecurityPolicyUri or offer.policy)
        for token in tokens or [ua.UserTokenPolicy(TokenType=kind)]
    ]
    if not (fitting := [token for token in tokens if token.TokenType == kind]):
        ways = [way for key, way in _LOGIN_KEYS.items() if any(t.TokenType == key for t in tokens)]
        wanted = ", or ".join(ways) or "issued tokens, which we lack"
        raise LinkError(f"the server does not take {who}; it wants {wanted}")
    if kind == ua.UserTokenType.Anonymous:
        return fitting[0]
    by_channel = [_NO_POLICY] if settings.security == "sign_and_encrypt" else []
    for supported in ([*POLICIES, *by_channel], _OLD_TOKEN_POLICIES):
        for token in fitting:
            if token.SecurityPolicyUri in supported:
                return token
    if any(token.SecurityPolicyUri == _NO_POLICY for token in fitting):
        raise LinkError(
            f'with opcua.security = "{settings.security}", the server would take {who} only unprotected. '
            "Give that endpoint a user token policy such as Basic256Sha256, or use encryption"
        )
    names = ", ".join(policy_name(token.SecurityPolicyUri) for token in fitting)
    raise LinkError(f"the server takes {who} only under token policies that we lack: {names}")


def _explain(
    error: Exception,
    client: DcsClient,
    settings: OpcuaSettings,
    offer: OfferedEndpoint,
    who: str,
    ours: certificates.Identity | None,
) -> LinkError:
    status = status_name(error.code) if isinstance(error, ua.UaStatusCodeError) else ""
    if status.startswith(_LOGIN_REFUSALS):
        return LoginError(f"the server refused {who} ({status})")
    sentences = [f"cannot open a session on {offer.address}: {client.explain(error)}"]
    if late := isinstance(error, TimeoutError) and client.step is not OpeningStep.GREETING:
        sentences.append(
            f"It did not {client.step.value} within {settings.connect_seconds:g} s; "
            "if it is that slow, raise opcua.connect_seconds"
        )
    # Many servers refuse a certificate by hanging up, and some by leaving the channel's opening unanswered.
    hung_up = isinstance(error, ConnectionError) and client.step is not OpeningStep.GREETING
    if status in _HINTS:
        sentences.append(_HINTS[status])
    elif ours and (
        status.startswith(_CERTIFICATE_REFUSALS) or hung_up or (late and client.step is OpeningStep.CHANNEL)
    ):
        sentences.append(
            f"It may not trust our certificate: add {ours.path.absolute()} "
            f"(SHA-1 {certificates.thumbprint(ours.certificate)}) to its trusted clients"
        )
    return LinkError(". ".join(sentences))
