"""`sitepilot simulate`."""

import asyncio
import shlex
import signal
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.common import ClockOption, SiteArgument, StateDirOption, state_folder
from agent.clock import Clock
from models.errors import InputError

if TYPE_CHECKING:
    from agent.simulator.server import Simulator


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    site_path: SiteArgument,
    scenario_path: Annotated[
        Path | None,
        typer.Option("--scenario", help="The start and the disturbances. Default: calm, from now."),
    ] = None,
    speed: Annotated[float | None, typer.Option(help="Plant seconds per real second. Default: 1.")] = None,
    clock_spec: ClockOption = None,
    state_dir: StateDirOption = None,
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Listen on an endpoint that is not loopback.")
    ] = False,
) -> None:
    """Serve a simulated plant on the site's own OPC UA endpoint and tags, until stopped."""
    from agent.files.scenario import load_scenario
    from agent.files.site import load_site
    from agent.simulator.server import Simulator

    if speed is not None and clock_spec is not None:
        raise InputError("--speed: a shared --clock already has a speed; give only one of the two")
    site = load_site(site_path)
    scenario = load_scenario(scenario_path, site) if scenario_path else None
    pace = 1.0 if speed is None else speed
    clock = Clock.from_spec(clock_spec) if clock_spec else Clock.starting(datetime.now(UTC), pace)
    folder = state_folder(site_path, state_dir)
    try:
        simulator = Simulator(site, scenario, clock, state_dir=folder, allow_remote=allow_remote)
    except InputError as error:
        raise InputError(f"{site_path}: {error}") from None

    async def serve() -> None:
        await simulator.prepare()
        if clock_spec is None and scenario is None and pace == 1:
            simulator.clock = Clock()
        elif clock_spec is None:
            start = scenario.start if scenario else datetime.now(UTC)
            simulator.clock = Clock.from_spec(Clock.starting(start, pace).spec)
        async with simulator:
            _announce(simulator, site_path, state_dir)
            await simulator.wait()

    async def until_signalled() -> None:
        task = asyncio.create_task(serve())
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    asyncio.run(until_signalled())


def _announce(simulator: "Simulator", site_path: Path, state_dir: Path | None) -> None:
    from agent.opcua.certificates import fingerprint

    site, clock = simulator.site, simulator.clock
    where = ["--state-dir", str(state_dir)] if state_dir else []
    lines = [
        f"Simulating {site.site.name} on {site.opcua and site.opcua.addresses}, from "
        f"{clock.now().astimezone(site.zone):%Y-%m-%d %H:%M} at {clock.speed:g}x. Ctrl-C stops it."
    ]
    if simulator.identity is not None:
        trust = ["certificate", "trust", str(site_path), fingerprint(simulator.identity.certificate)]
        lines += ["Let the agent trust it, once:", "  " + shlex.join(["sitepilot", *trust, *where])]
    shared = ["--clock", clock.spec] if clock != Clock() else []
    lines += [
        "Start the agent with:",
        "  " + shlex.join(["sitepilot", "run", str(site_path), *where, *shared]),
    ]
    print("\n".join(lines), flush=True)
