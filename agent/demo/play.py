"""Sets the demo up in a scratch folder, and plays its scenario."""

import asyncio
import contextlib
import os
import re
import secrets
import socket
import sys
import webbrowser
from datetime import UTC, datetime
from pathlib import Path

from agent.clock import Clock
from agent.demo.market import markets
from agent.demo.terminal import Terminal
from agent.files.examples import FIRST_DAY, copy_example, examples_folder
from agent.files.scenario import load_scenario
from agent.files.site import load_site
from agent.logins.file import LoginFile
from agent.runtime.pacing import BRIEF_SECONDS, LOOK_SECONDS
from agent.service import Service
from agent.simulator.server import Simulator
from agent.web.demo import Demo
from agent.workers.worker import Workers
from models.days import HOUR, plant_day
from models.study.scenario import Scenario

OPERATOR = "demo"


def _usable(port: int) -> int:
    """`port` if it is free on loopback, or else one that is."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def lay_out(example: str, folder: Path) -> Path:
    """Copy the example, dated from today and with ports that are free. Returns the site file."""
    today = plant_day(load_site(examples_folder() / example / "site.toml"), datetime.now(UTC))
    copy_example(example, folder, today)
    path = folder / "site.toml"
    text = path.read_text(encoding="utf-8")
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda found: str(_usable(int(found[0]))), text)
    path.write_text(text, encoding="utf-8")
    return path


def lay_out_grades(folder: Path) -> Path:
    """As `lay_out`, for the multi-grade site, whose market begins once the agent has had time to start."""
    copy_example("reactor", folder / "reactor", FIRST_DAY)
    path, first = (
        lay_out("demo-grades", folder / "site"),
        (datetime.now(UTC) + HOUR / 2).replace(second=0, microsecond=0),
    )
    text = re.sub(r'(?<=first_slot = ")[^"]+', first.isoformat(), path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")
    return path


def _open_browser(url: str) -> None:
    """Not without a desktop, where a text browser would take over the terminal."""
    if sys.platform != "linux" or any(
        os.environ.get(key) for key in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    ):
        with contextlib.suppress(webbrowser.Error):
            webbrowser.open(url)


async def play(path: Path, speed: float, hours: float | None, *, browser: bool) -> None:
    """Run until cancelled, or for `hours` of plant time from the first valid advice."""
    site, state_dir = load_site(path), path.parent / "state"
    scenario = load_scenario(path.parent / "scenario.toml", site).model_copy(
        update={"start": datetime.now(UTC)}
    )
    simulator, workers = Simulator(site, scenario, Clock(speed)), Workers.new()
    for market in (day_ahead := markets(site)):
        market.publish(scenario.start)
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(workers.close)
        # The slow starts are over before the fast clock begins.
        graded = any(area.grades for area in site.areas.values())
        warm_up = workers.warm_up(plan=site.orders.file is not None, schedule=graded, control=graded)
        await asyncio.gather(warm_up, simulator.prepare())
        simulator.clock = clock = Clock.starting(scenario.start, speed)
        await stack.enter_async_context(simulator)
        service = Service(path, state_dir, clock, demo=Demo(simulator.disturb, OPERATOR), workers=workers)
        password = secrets.token_urlsafe(9)
        LoginFile(state_dir).add(OPERATOR, password)
        terminal = stack.enter_context(
            Terminal(service, f"{site.hmi.opcua} (operator {OPERATOR}, {password})")
        )
        running = asyncio.create_task(service.run())
        tasks = [running, asyncio.create_task(simulator.wait()), asyncio.create_task(terminal.run())]
        tasks.append(asyncio.create_task(_act(service, scenario, hours, browser)))
        tasks += [asyncio.create_task(market.run(clock)) for market in day_ahead]
        if graded:
            tasks.append(asyncio.create_task(_trade(service, simulator)))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks[1:]:
                task.cancel()
            terminal.close()
            service.stop()
            await running


async def _trade(service: Service, simulator: Simulator) -> None:
    """Play the sales office, which does each deal when the schedule says."""
    while True:
        now = service.console.snapshot()
        for area, status in now.grades.items():
            for deal in status.timetable.deals if status.timetable else ():
                if deal.time is not None and deal.time <= now.time:
                    simulator.process.lines[area].deal(*deal.key)
        await asyncio.sleep(LOOK_SECONDS)


async def _act(service: Service, scenario: Scenario, hours: float | None, browser: bool) -> None:
    """Play the operator who enters the scenario's predictions. Returns when the time is up."""
    while not (now := service.console.snapshot()).valid:
        await asyncio.sleep(BRIEF_SECONDS)
    if browser and service.page_url is not None:
        asyncio.get_running_loop().run_in_executor(None, _open_browser, service.page_url)
    began, untold = now.time, [d for d in scenario.disturbances if d.predicted]
    while hours is None or now.time < began + hours * HOUR:
        for disturbance in [
            d for d in untold if now.time >= scenario.start + (d.start_hour - d.notice_hours) * HOUR
        ]:
            untold.remove(disturbance)
            if (prediction := disturbance.prediction(scenario.start)).end > now.time + HOUR:
                await service.console.predict(prediction, OPERATOR)
        await asyncio.sleep(BRIEF_SECONDS)
        now = service.console.snapshot()
