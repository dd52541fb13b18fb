"""`sitepilot demo`."""

import signal
import tempfile
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any

import typer

from agent.cli.common import out
from models.errors import InputError

USUAL, USUAL_WITH_GRADES = 180.0, 360.0
"""Advice outlives its hour by 15 plant minutes. At 180 that leaves 5 s for a solve with the boiler house."""
FASTEST = 7200.0
"""Any faster, and advice would be 75 minutes old before the next solve could replace it."""
FASTEST_WITH_GRADES = 720.0
"""Any faster, and sampling and writing would take up much of the controller's step of 15 plant minutes."""


def demo(
    hours: Annotated[float | None, typer.Option(help="End after this many plant hours.")] = None,
    speed: Annotated[
        float | None, typer.Option(help="Plant seconds per real second. Default: 180, or 360 with --grades.")
    ] = None,
    grades: Annotated[
        bool, typer.Option("--grades", help="Run a polymer site with a multi-grade reactor.")
    ] = False,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open the page.")] = False,
) -> None:
    """Run a simulated polyol site, the agent and the operators' page together, in fast time."""
    fastest = FASTEST_WITH_GRADES if grades else FASTEST
    if speed is None:
        speed = USUAL_WITH_GRADES if grades else USUAL
    if not 0 < speed <= fastest:
        raise InputError(f"--speed {speed:g}: must be above 0 and at most {fastest:g}")
    if hours is not None and not 0 < hours <= 8760:
        raise InputError(f"--hours {hours:g}: must be above 0 and at most 8760")
    out.print("Starting the simulator, the agent and its solvers...")
    import asyncio
    import logging

    from agent import logs
    from agent.demo.play import lay_out, lay_out_grades, play

    logs.set_up(logging.NullHandler())  # the terminal shows the events itself
    with tempfile.TemporaryDirectory(prefix="sitepilot-demo-") as folder:
        path = lay_out_grades(Path(folder)) if grades else lay_out("demo", Path(folder))
        asyncio.run(_until_signalled(play(path, speed, hours, browser=not no_browser)))
    out.print("The demo has ended. `sitepilot init FOLDER` starts a site of your own.")


async def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    import asyncio

    task = asyncio.create_task(work)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


def register(app: typer.Typer) -> None:
    app.command()(demo)
