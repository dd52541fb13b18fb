"""`sitepilot certificate`"""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.common import JsonOption, SiteArgument, StateDirOption, err, out, print_json, state_folder
from agent.files.site import SiteFile, load_site
from models.errors import InputError, SitepilotError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

FingerprintArgument = Annotated[
    str, typer.Argument(metavar="FINGERPRINT", help="SHA-256 or SHA-1, with or without colons.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Make our OPC UA certificate, and trust the DCS's.")
    for command in (create, show, trust, distrust):
        group.command()(command)
    app.add_typer(group, name="certificate")


def create(
    site_path: SiteArgument,
    replace: Annotated[
        bool, typer.Option("--replace", help="Make a new one, which the DCS must then be told to trust.")
    ] = False,
    state_dir: StateDirOption = None,
) -> None:
    """Make the certificate by which the DCS knows us, unless there is one."""
    from agent.opcua import certificates

    load_site(site_path)
    folder = state_folder(site_path, state_dir)
    kept = certificates.identity_path(folder).exists() and not replace
    ours = certificates.own_identity(folder) if kept else certificates.new_identity(folder)
    _print(
        "Our certificate, as before" if kept else "Our new certificate", _facts(ours.certificate, ours.path)
    )
    out.print("Add this file to the DCS server's trusted clients.")


def show(site_path: SiteArgument, state_dir: StateDirOption = None, as_json: JsonOption = False) -> None:
    """Show our certificate, the trusted ones, and the one that the DCS presents now."""
    from agent.opcua import certificates

    site, folder = load_site(site_path), state_folder(site_path, state_dir)
    path, trusted = certificates.identity_path(folder), certificates.TrustList(folder).certificates()
    ours = _facts(certificates.read_certificate(path), path) if path.exists() else None
    server, warnings = None, []
    try:
        presented = _presented(site, site_path)
        server = _facts(presented) | {"trusted": presented in trusted.values()}
    except SitepilotError as error:
        warnings.append(f"the server's certificate is not shown: {error}")
    listed = [_facts(certificate, file) for file, certificate in trusted.items()]
    if as_json:
        print_json({"ours": ours, "trusted": listed, "server": server, "warnings": warnings})
        return
    _print("Our certificate" if ours else f"{folder} has no certificate of ours yet", ours or {})
    for facts in listed:
        _print("Trusted", facts)
    if server:
        _print(f"The server's certificate, {'trusted' if server.pop('trusted') else 'NOT TRUSTED'}", server)
    for warning in warnings:
        err.print(f"Warning: {warning}", soft_wrap=True)


def trust(
    site_path: SiteArgument, fingerprint: FingerprintArgument, state_dir: StateDirOption = None
) -> None:
    """Trust the certificate that the DCS presents, if it has this fingerprint."""
    from agent.opcua import certificates

    site, digits = load_site(site_path), certificates.parse_fingerprint(fingerprint)
    presented = _presented(site, site_path)
    found = (certificates.fingerprint if len(digits) == 64 else certificates.thumbprint)(presented)
    if found != digits:
        raise SitepilotError(f"nothing was trusted: the server's certificate is {found}, not {digits}")
    trusted = certificates.TrustList(state_folder(site_path, state_dir))
    _print("Now trusted", _facts(presented, trusted.add(presented)))
    if len(trusted.certificates()) > 1:
        out.print("Others are trusted too. `sitepilot certificate distrust` removes one that is out of use.")
    if warning := certificates.expiry_warning("this", presented):
        err.print(f"Warning: {warning}")


def distrust(
    site_path: SiteArgument, fingerprint: FingerprintArgument, state_dir: StateDirOption = None
) -> None:
    """Stop trusting a certificate. A running agent drops a server that uses it."""
    from agent.opcua import certificates

    load_site(site_path)
    trusted = certificates.TrustList(state_folder(site_path, state_dir))
    if not trusted.remove(digits := certificates.parse_fingerprint(fingerprint)):
        raise InputError(f"{digits}: no certificate in {trusted.folder} has this fingerprint")
    out.print(f"No longer trusted: {digits}", soft_wrap=True)


def _presented(site: SiteFile, site_path: Path) -> "Certificate":
    from agent.opcua.login import discover
    from agent.opcua.timing import Timing

    if site.opcua is None:
        raise InputError(f"{site_path}: opcua: this table is required in order to reach the server")
    # Whatever the file says now, so that trust can be set up before security is switched on.
    settings = site.opcua.model_copy(update={"security": "sign_and_encrypt"})
    certificate = asyncio.run(discover(settings, Timing())).certificate
    assert certificate is not None
    return certificate


def _facts(certificate: "Certificate", path: Path | None = None) -> dict[str, Any]:
    from agent.opcua import certificates

    return {
        "subject": certificates.subject(certificate),
        "sha256": certificates.fingerprint(certificate),
        "sha1": certificates.thumbprint(certificate),
        "expires": f"{certificate.not_valid_after_utc:%Y-%m-%d}",
    } | ({"file": str(path)} if path else {})


def _print(title: str, facts: dict[str, Any]) -> None:
    out.print(title, style="bold", soft_wrap=True)
    for key, text in facts.items():
        out.print(f"  {key:<9}{text}", soft_wrap=True)
