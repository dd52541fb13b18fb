"""The simulator's asyncua server behind the commands of `NodeDcs`, so that one test runs on both stacks."""

import asyncio
import contextlib
import threading
import time
from datetime import UTC, datetime
from functools import partial

from asyncua import ua

from agent.simulator.dcs import CODES, Dcs
from agent.simulator.tags import OutputTag
from tests.opcua.bench import Loop
from tests.opcua.faulty_server import CLOCK, delete_node
from tests.support.dcs import NodeDcs


class SimulatorDcs(NodeDcs):
    def __init__(self, site, folder, values):
        super().__init__(site, folder, values)
        self._tags, self._first, self._faults, self._stalled, self._writes = {}, {}, {}, {}, []

    def start(self):
        self._loop = Loop()
        self.server = Dcs(self.site.opcua, self.site.opcua.endpoint, None)
        self._loop(self._open())

    def kill(self):
        self._loop(self.server.stop())
        self._loop.close()

    @contextlib.contextmanager
    def frozen(self):
        began, ended = threading.Event(), threading.Event()

        async def block():
            began.set()
            ended.wait()

        self._loop.start(block())
        began.wait()
        try:
            yield
        finally:
            ended.set()

    def _ask(self, command, **arguments):
        return self._loop(getattr(self, f"_do_{command}")(**arguments))

    async def _open(self):
        await self.server.prepare("test", [self.site.node_name(s.tag) for s in self.signals.values()])
        self._folder = await self.server.add_folder(None, ua.NodeId("Plant", 1), "Plant")
        self.server._server.disable_clock()
        await self.server.listen()
        self._ticker = asyncio.create_task(self._tick())

    async def _tick(self):
        """Each connection waits for the server's clock to move, which by default takes a second."""
        while True:
            await self.server.show(CLOCK, ua.Variant(datetime.now(UTC)), datetime.now(UTC))
            await asyncio.sleep(0.04)

    async def _store(self, tag, raw, status="Good"):
        tag.raw = raw
        kind = (
            float if tag.type.name in ("Float", "Double") else bool if tag.type.name == "Boolean" else round
        )
        await self.server.show(
            tag.node, ua.Variant(kind(raw), tag.type), datetime.now(UTC), getattr(CODES, status)
        )

    async def _write(self, name, data):
        tag, fault, raw = self._tags[name], self._faults[name], data.Value.Value
        held, verdict = tag.raw, ua.StatusCode(tag.take(data))
        status = fault.get("refuse") or fault.get("status", "Good") if verdict.is_good() else verdict.name
        self._writes.append(
            {
                "signal": name,
                "raw": raw,
                "type": data.Value.VariantType.name,
                "status": status,
                "time": time.time(),
            }
        )
        tag.raw, land = held, partial(self._store, tag, min(raw, fault.get("clamp", raw)))
        if fault.get("stall"):
            self._stalled[name].append(land)
            self._drop_the_answer()
        elif status.startswith("Good") and "delay" in fault:
            asyncio.get_running_loop().call_later(fault["delay"], lambda: self._loop.start(land()))
        elif status.startswith("Good") and not fault.get("ignore"):
            await land()
        return getattr(CODES, status)

    def _drop_the_answer(self):
        """asyncua takes a client's calls in turn, so to wait in this one would stall all the rest too."""
        processors = [client.processor for client in self.server._server.bserver.clients]

        def drop_a_write(send, handle, header, response):
            if not isinstance(response, ua.WriteResponse):
                return send(handle, header, response)
            for processor in processors:
                del processor.send_response
            return None

        for processor in processors:
            processor.send_response = partial(drop_a_write, processor.send_response)

    async def _do_define(self, name, id, type, writable, raw):
        await self._do_remove(name)
        signal = self.signals[name]
        tag = self._tags[name] = OutputTag(signal, self.server.node_id(self.site.node_name(signal.tag)), raw)
        tag.type, self._faults[name], self._stalled[name] = ua.VariantType[type], {}, []
        on_write = partial(self._write, name) if writable else None
        await self.server.add_variable(self._folder, tag.node, name, ua.Variant(0, tag.type), on_write)
        self._first[name] = raw
        await self._store(tag, raw)

    async def _do_restore(self):
        for name, tag in self._tags.items():
            self._faults[name], self._stalled[name] = {}, []
            await self._store(tag, self._first[name])

    async def _do_remove(self, name):
        if tag := self._tags.pop(name, None):
            delete_node(self.server._server, tag.node, self._folder)
            self.server._attributes.writable.pop(tag.node, None)

    async def _do_set(self, name, raw, status, time):
        await self._store(self._tags[name], raw, status)

    async def _do_get(self, name):
        return self._tags[name].raw

    async def _do_fault(self, name, fault):
        self._faults[name] = fault

    async def _do_land(self, name):
        while self._stalled[name]:
            await self._stalled[name].pop(0)()

    async def _do_behave(self, habits):
        self.server.level = habits.get("service_level", 255)
        self.server.running = habits.get("state", "Running") == "Running"
        self.server.session_seconds = habits.get("session_seconds", 0)
        await self.server.show_health(datetime.now(UTC))

    async def _do_writes(self):
        return list(self._writes)

    async def _do_forget_writes(self):
        self._writes.clear()
