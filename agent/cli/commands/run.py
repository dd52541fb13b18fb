"""`sitepilot run`: the agent."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import ClockOption, SiteArgument, StateDirOption, state_folder
from agent.clock import Clock


def run(
    site: SiteArgument,
    state_dir: StateDirOption = None,
    shadow: Annotated[bool, typer.Option("--shadow", help="Advise, but write nothing to the DCS.")] = False,
    clock: ClockOption = None,
) -> None:
    """Run the agent until it is stopped. SIGHUP reads the site file again."""
    # A reload asked for during the imports must not end the process; the file is about to be read anyway.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    import asyncio

    from agent import logs

    logs.set_up()
    asyncio.run(
        _serve(site, state_folder(site, state_dir), Clock.from_spec(clock) if clock else Clock(), shadow)
    )


async def _serve(site: Path, state_dir: Path, clock: Clock, shadow: bool) -> None:
    import asyncio

    from agent.files.site import load_site
    from agent.service import Service
    from agent.workers.worker import require_plan_solver

    await require_plan_solver(load_site(site).plan.solver, site)
    service, loop = Service(site, state_dir, clock, shadow=shadow), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, service.reload)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, service.stop)
    await service.run()


def register(app: typer.Typer) -> None:
    app.command()(run)
