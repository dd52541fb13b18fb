"""`sitepilot certificate`"""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.common import JsonOption, SiteArgument, StateDirOption, err, out, print_json, state_folder
from agent.files.site import SiteFile, load_site
from models.errors import InputError, SitepilotError

if TYPE_CHECKING:
    from agent.opcua.pinned import Certificate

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
    presented, failures = _presented(site, site_path)
    servers = [
        {"endpoint": endpoint} | _facts(certificate) | {"trusted": certificate in trusted.values()}
        for endpoint, certificate in presented.items()
    ]
    warnings = [f"the server's certificate is not shown: {failure}" for failure in failures]
    listed = [_facts(certificate, file) for file, certificate in trusted.items()]
    if as_json:
        print_json(
            {
                "ours": ours,
                "trusted": listed,
                "server": next(iter(servers), None),
                "servers": servers,
                "warnings": warnings,
            }
        )
        return
    _print("Our certificate" if ours else f"{folder} has no certificate of ours yet", ours or {})
    for facts in listed:
        _print("Trusted", facts)
    for server in servers:
        _print(f"The server's certificate, {'trusted' if server.pop('trusted') else 'NOT TRUSTED'}", server)
    for warning in warnings:
        err.print(f"Warning: {warning}", soft_wrap=True)


def trust(
    site_path: SiteArgument, fingerprint: FingerprintArgument, state_dir: StateDirOption = None
) -> None:
    """Trust the certificate that the DCS presents, if it has this fingerprint."""
    from agent.opcua import certificates

    site, digits = load_site(site_path), certificates.parse_fingerprint(fingerprint)
    digest = certificates.fingerprint if len(digits) == 64 else certificates.thumbprint
    if site.opcua is None:
        raise InputError(f"{site_path}: opcua: this table is required in order to reach the server")
    by_endpoint, failures = _presented(site, site_path)
    found = {digest(certificate): certificate for certificate in by_endpoint.values()}
    if (presented := found.get(digits)) is None:
        others = [f"the server's certificate is {' or '.join(found)}, not {digits}"] if found else []
        raise SitepilotError(f"nothing was trusted: {'; '.join(others + failures)}")
    trusted = certificates.TrustList(state_folder(site_path, state_dir))
    _print("Now trusted", _facts(presented, trusted.add(presented)))
    if len(trusted.certificates()) > len(by_endpoint) + len(failures):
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


def _presented(site: SiteFile, site_path: Path) -> tuple[dict[str, "Certificate"], list[str]]:
    """The certificate of each server that shows one, by endpoint, and why any other does not."""
    from agent.opcua.login import certificate_to_trust, list_endpoints
    from agent.opcua.timing import Timing

    if site.opcua is None:
        return {}, [f"{site_path} has no [opcua] table"]
    found, failures = {}, []
    for address in site.opcua.endpoints:
        try:
            endpoints = asyncio.run(list_endpoints(address, Timing.of(site.opcua)))
            found[address] = certificate_to_trust(address, endpoints, site.opcua.security)
        except SitepilotError as error:
            failures.append(str(error))
    return found, failures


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
