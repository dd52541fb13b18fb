"""The simulator: a site's plant, behind the site's own endpoint and tags."""

import asyncio
import contextlib
import functools
import itertools
import time
from pathlib import Path
from typing import Any, Self

import numpy as np
from asyncua import ua

from agent.clock import Clock
from agent.files.keys import NodeName
from agent.files.orders import read_orders
from agent.files.settings.hmi import is_loopback
from agent.files.site import Signal, SiteFile
from agent.opcua.certificates import Identity
from agent.opcua.nodes import WRAP
from agent.simulator.controls import NAMESPACE, Control, plant_controls, server_controls, tag_controls
from agent.simulator.dcs import CODES, Dcs, OnWrite
from agent.simulator.input_nodes import InputNode
from agent.simulator.process import Process
from agent.simulator.tags import InputTag, OutputTag
from agent.simulator.transmitters import Transmitter, transmitter
from models.errors import InputError
from models.orders import OrderLine
from models.schema import Problem, shown
from models.study.scenario import Disturbance, Scenario

_TAGS_PER_FOLDER = 100


def _orders(site: SiteFile, scenario: Scenario) -> list[OrderLine] | None:
    """The orders, if there are any and some tank's sales are left to the operators."""
    path = getattr(scenario, "orders", None) or site.orders.file
    unadvised = any(product.tank and not product.advice_tag for product in site.products.values())
    return read_orders(path, site).lines if path and unadvised else None


class Simulator:
    """Serves inside `async with`. With no scenario, the plant starts in the steady state.

    Building the server takes a second or two. To keep those out of a fast clock, await `prepare` first,
    and then set `clock` to a new one of the same speed. A secure site needs `state_dir` for a certificate.
    """

    def __init__(
        self,
        site: SiteFile,
        scenario: Scenario | None,
        clock: Clock,
        *,
        state_dir: Path | None = None,
        allow_remote: bool = False,
    ) -> None:
        if site.opcua is None:
            raise InputError("opcua: the simulator needs this table, for its endpoint")
        self.site, self.clock, self._period = site, clock, site.opcua.sampling_ms / 1000
        self._servers = [Dcs(site.opcua, endpoint, state_dir) for endpoint in site.opcua.endpoints]
        """A redundant pair stands before one plant, and each of them shows what is written to either."""
        self._dcs = self._servers[0]
        for server in self._servers:
            if not (allow_remote or is_loopback(server.host)):
                raise InputError(
                    f"opcua.endpoint = {shown(server.endpoint)}: anyone who reaches the simulator can steer "
                    "it, so it listens only on loopback, such as 127.0.0.1, unless you give --allow-remote"
                )
        self._scripted = scenario is not None
        scenario = scenario or Scenario(start=clock.now(), hours=1.0)
        self.process = Process(site, scenario, clock.speed, _orders(site, scenario))
        self._random = None if scenario.noise is False else np.random.default_rng([scenario.seed, 1])
        self._inputs: list[InputNode] = []
        self._outputs: list[OutputTag] = []
        self._controls: dict[str, tuple[Control, ua.NodeId]] = {}
        self._shown: dict[str, Any] = {}
        self._folders: dict[tuple[str, ...], ua.NodeId] = {}
        self._late_writes: list[tuple[float, OutputTag, ua.DataValue]] = []
        self._listening = contextlib.AsyncExitStack()
        self._task: asyncio.Task[None] | None = None

    @property
    def identity(self) -> Identity | None:
        """The server's certificate, once prepared, if the site has security."""
        return self._dcs.identity

    async def __aenter__(self) -> Self:
        await self.prepare()
        now = self.clock.now()
        if not self._scripted:
            self.process.scenario = self.process.scenario.model_copy(update={"start": now})
        self.process.begin(now)
        await self._publish()
        async with contextlib.AsyncExitStack() as stack:
            for server in self._servers:
                await server.listen()
                stack.push_async_callback(server.stop)
            self._listening = stack.pop_all()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.cancel()
            await self._listening.aclose()
            if task.done() and not task.cancelled():
                task.result()

    async def wait(self) -> None:
        """Wait for good, or raise whatever has stopped the plant."""
        if self._task is not None:
            await asyncio.shield(self._task)

    def disturb(self, name: str, hours: float, available: float, *, kind: str = "utility") -> None:
        """From now and for `hours`, leave only the `available` share of a utility, or of an "area"."""
        fields = {kind: name, "start_hour": 0, "hours": hours, "available": available}
        disturbance = Disturbance.parse(fields, "the disturbance")
        try:
            disturbance.require_on(self.site)
        except Problem as problem:
            raise InputError(f"{kind} = {shown(name)}: {problem.rule}") from None
        self.process.advance(self.clock.now())
        self.process.disturb(disturbance)

    def get(self, control: str) -> Any:
        """Read a control node, such as "Areas.a1.Rate", without a client."""
        self.process.advance(self.clock.now())
        return self._controls[control][0].variant.Value

    def set(self, control: str, value: object) -> None:
        self.process.advance(self.clock.now())
        if not self._controls[control][0].set(value):
            raise InputError(f"{control} = {shown(value)}: the simulator does not take this value")

    async def prepare(self) -> None:
        if self._controls:
            return
        # Outputs come first: a setpoint or a history tag may share its node with one.
        signals = sorted(self.site.signals(), key=lambda signal: not signal.output)
        names = [self.site.node_name(signal.tag) for signal in signals]
        for server in self._servers:
            await server.prepare(self.site.site.name, [*names, NodeName(None, NAMESPACE, "")])
        sharing: dict[ua.NodeId, list[Signal]] = {}
        for signal, name in zip(signals, names, strict=True):
            sharing.setdefault(self._dcs.node_id(name), []).append(signal)
        for n, (node, (first, *others)) in enumerate(sharing.items()):
            if not self._dcs.has(node):
                folder = await self._folder(("Site", f"{first.key[0]} {n // _TAGS_PER_FOLDER + 1}"))
                await (
                    self._add_output(first, node, folder)
                    if first.output
                    else self._add_input([first, *others], node, folder)
                )
            elif node.NamespaceIndex == 0 and first.key[0] != "history":
                rule = "this is one of the standard's own nodes"
                raise InputError(f"{'.'.join(first.key)} = {shown(first.tag.node)}: {rule}")
        for control in (
            *plant_controls(self.process, lambda: sum(server.refused_writes for server in self._servers)),
            *tag_controls([*self._outputs, *(tag for node in self._inputs for tag in node.tags)]),
            *server_controls(self._servers),
        ):
            await self._add_control(control)

    async def _folder(self, path: tuple[str, ...]) -> ua.NodeId:
        if path not in self._folders:
            parent = await self._folder(path[:-1]) if path[1:] else None
            node = self._dcs.node_id(NodeName(None, NAMESPACE, len(self._folders) + 1))
            for server in self._servers:
                self._folders[path] = await server.add_folder(parent, node, path[-1])
        return self._folders[path]

    async def _add_variable(
        self, folder: ua.NodeId, node: ua.NodeId, name: str, value: ua.Variant, on_write: OnWrite | None
    ) -> None:
        for server in self._servers:
            await server.add_variable(folder, node, name, value, on_write)

    async def _show(self, node: ua.NodeId, value: ua.Variant) -> None:
        for server in self._servers:
            await server.show(node, value, self.clock.now())

    async def _add_input(self, signals: list[Signal], node: ua.NodeId, folder: ua.NodeId) -> None:
        """If the first of `signals` reads the whole node, the others see what its transmitter shows."""
        shown_here = [s for s in signals if s.tag.selectors] if signals[0].tag.selectors else signals[:1]
        self._inputs.append(
            added := InputNode(node, [InputTag(s, node, self._source(s)) for s in shown_here])
        )
        await self._add_variable(folder, node, signals[0].name, added.variant, None)
        for server in self._servers if added.history_only else ():
            server.history_nodes.add(node)

    def _source(self, signal: Signal) -> Transmitter:
        if signal.is_alive_counter:
            scans = itertools.count()
            return Transmitter(lambda: next(scans) % (WRAP + 1))
        return transmitter(self.process, signal)

    async def _add_output(self, signal: Signal, node: ua.NodeId, folder: ua.NodeId) -> None:
        # Until it is written, an advice tag tracks the plant, as a remote setpoint does.
        net, first = self.process.net, 0.0
        if signal.multi_grade:
            reactor = self.process.lines[signal.multi_grade].reactor
            first = reactor.setpoints[signal.key[4]] if reactor and signal.key[3] == "advice_tags" else 0.0
        elif signal.key[2:3] == ("routes",):
            first = self.process.routes[net.routes.index((signal.key[1], signal.key[3]))]
        elif signal.key[0] == "areas":
            first = self.process.setpoints[net.areas.index(signal.key[1])]
        elif signal.key[0] == "products":
            first = self.process.sales[net.products.index(signal.key[1])]
        self._outputs.append(output := OutputTag(signal, node, signal.tag.to_raw(first)))
        on_write = functools.partial(self._write_tag, output)
        await self._add_variable(folder, node, signal.name, output.variant, on_write)

    async def _add_control(self, control: Control) -> None:
        name = ".".join(control.path)
        node = self._dcs.node_id(NodeName(None, NAMESPACE, name))
        self._controls[name] = control, node
        on_write = functools.partial(self._write_control, name) if control.put else None
        folder = await self._folder(("Simulator", *control.path[:-1]))
        await self._add_variable(folder, node, control.path[-1], control.variant, on_write)

    async def _write_tag(self, tag: OutputTag, data: ua.DataValue) -> int:
        if tag.delay_seconds or any(late is tag for _, late, _ in self._late_writes):
            self._late_writes.append((time.monotonic() + tag.delay_seconds, tag, data))
            return CODES.GoodCompletesAsynchronously
        return await self._take_write(tag, data)

    async def _take_late_writes(self) -> None:
        """In the order in which they came."""
        while self._late_writes and self._late_writes[0][0] <= time.monotonic():
            await self._take_write(*self._late_writes.pop(0)[1:])

    async def _take_write(self, tag: OutputTag, data: ua.DataValue) -> int:
        if (status := tag.take(data)) == CODES.Good:
            now, handshake = self.clock.now(), tag.signal.key[0] == "opcua"
            if handshake:
                self.process.advance(now)
            self.process.operators.written(tag.signal.name, tag.signal.tag.to_site(tag.raw))
            if handshake:
                self.process.operators.look(self.process.hour)
            await self._show(tag.node, tag.variant)
        return status

    async def _write_control(self, name: str, data: ua.DataValue) -> int:
        try:
            self.set(name, data.Value.Value if data.Value else None)
        except InputError:
            return CODES.BadOutOfRange
        control, node = self._controls[name]
        self._shown[name] = control.get()
        await self._show(node, control.variant)
        return CODES.Good

    async def _run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await asyncio.sleep(self._period - loop.time() % self._period)
            await self._publish()

    async def _publish(self) -> None:
        now = self.clock.now()
        self.process.advance(now)
        await self._take_late_writes()
        for server in self._servers:
            await server.show_health(now)
        for input_node in self._inputs:
            await input_node.show(self._servers, now, self._random)
        for name, (control, node) in self._controls.items():
            if (value := control.get()) != self._shown.get(name):
                self._shown[name] = value
                await self._show(node, control.variant)
