"""A real asyncua server with the tags of a site, and switches for the ways in which servers misbehave."""

import asyncio
from datetime import UTC, datetime, timedelta
from unittest import mock

from asyncua import Server, ua
from asyncua.common.utils import ServiceError

from tests.opcua.bench import VALUES, make_site
from tests.support.dcs import TYPES
from tests.support.programs import free_port

CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)


def delete_node(server, node, parent):
    """Its subscribers hear nothing. asyncua's own way would search every node for references to this one."""
    space = server.iserver.aspace
    space[parent].references = [found for found in space[parent].references if found.NodeId != node]
    del space[node]


class FaultyServer:
    def __init__(self):
        self.port = free_port()
        self.site = make_site(self.port)
        self.signals = {signal.name: signal for signal in self.site.signals()}
        self.nodes, self.listening, self._secure = {}, False, False

    async def open(self):
        self.server = Server()
        await self.server.init()
        self.server.disable_clock()
        self.server.set_endpoint(self.site.opcua.endpoint)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self._own_namespaces = await self.server.get_namespace_array()
        self._hook()
        await self.reset()
        self._ticker = asyncio.create_task(self._tick())

    async def reset(self):
        self.ticking, self.refuse_clock, self.most_per_call, self.most_items = True, False, None, None
        self.calls, self.poison, self.skew = [], None, timedelta()
        if self._secure:
            await self.present(None)
        await self.forget_subscriptions()
        await self.renumber(0)
        if not self.listening:
            await self.start()
        await self.put(STATE, ua.Variant(0, ua.VariantType.Int32))

    async def close(self):
        self._ticker.cancel()
        await self.stop()

    async def start(self):
        await self.server.start()
        self.listening = True

    async def stop(self):
        await self.server.stop()
        self.listening = False

    async def present(self, identity, mode="SignAndEncrypt", as_bytes=None):
        """Restart with only a secure endpoint and this certificate, or with None, only an open one.

        With `as_bytes`, it presents those in place of the certificate, whatever they are.
        """
        await self.stop()
        self._secure, kinds = identity is not None, ua.SecurityPolicyType
        if identity:
            await identity.install(self.server)
        if as_bytes:
            real = identity.certificate
            facts = {key: getattr(real, key) for key in dir(real) if key.endswith(("_utc", "extensions"))}
            self.server.iserver.certificate = mock.Mock(public_bytes=lambda _: as_bytes, **facts)
        self.server.set_security_policy([kinds[f"Basic256Sha256_{mode}"] if identity else kinds.NoSecurity])
        self.server.iserver.endpoints.clear()
        self.server._policies.clear()
        await self.start()

    async def _tick(self):
        while True:
            if self.ticking:
                await self.put(CLOCK, ua.Variant(datetime.now(UTC) + self.skew))
            await asyncio.sleep(0.05)

    async def put(self, node, variant, **fields):
        await self.server.write_attribute_value(node, ua.DataValue(variant, **fields))

    async def set(self, name, raw, status="Good", time=None):
        variant = ua.Variant(raw, ua.VariantType[TYPES[self.signals[name].kind]])
        await self.put(self.nodes[name], variant, StatusCode=ua.StatusCode(status), SourceTimestamp=time)

    async def renumber(self, spare, keep_old=False):
        """Move the tags to namespaces that come after `spare` others."""
        for name in [] if keep_old else list(self.nodes):
            await self.remove(name)
        self._uris = [
            *self._own_namespaces,
            *(f"urn:{n}" for n in range(spare)),
            "urn:test:dcs",
            "urn:test:other",
        ]
        for name, signal in self.signals.items():
            if signal.key[-1] != "setpoint_tag":
                await self.add(name)
        await self.put(NAMESPACES, ua.Variant(self._uris, ua.VariantType.String))

    async def add(self, name, variant=None, data_type=None):
        signal = self.signals[name]
        where = self.site.node_name(signal.tag)
        self.nodes[name] = node = ua.NodeId(where.identifier, self._uris.index(where.uri))
        raw = signal.tag.to_raw(VALUES.get(name, signal.kind == "flag" and not signal.output))
        raw = {"number": float, "flag": bool, "counter": int}[signal.kind](raw)
        variant = variant or ua.Variant(raw, ua.VariantType[TYPES[signal.kind]])
        if node in self.server.iserver.aspace:
            await self._delete(node)
        added = await self.server.nodes.objects.add_variable(
            node, ua.QualifiedName(name), variant, datatype=data_type
        )
        await added.set_writable(signal.output)

    async def remove(self, name):
        await self._delete(self.nodes.pop(name))

    async def _delete(self, node):
        delete_node(self.server, node, ua.NodeId(ua.ObjectIds.ObjectsFolder))

    def mute(self, name):
        """The tag's monitored items go dead, while all else carries on."""
        value = self.server.iserver.aspace[self.nodes[name]].attributes[ua.AttributeIds.Value]
        value.datachange_callbacks.update(dict.fromkeys(value.datachange_callbacks, mock.AsyncMock()))

    @property
    def subscriptions(self):
        return list(self.server.iserver.subscription_service.subscriptions.values())

    async def forget_subscriptions(self):
        service = self.server.iserver.subscription_service
        await service.delete_subscriptions(list(service.subscriptions))

    def _count(self, kind, items):
        self.calls.append((kind, len(items)))
        if self.most_per_call and len(items) > self.most_per_call:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if any(getattr(item, "ItemToMonitor", item).NodeId == self.poison for item in items):
            raise ServiceError(ua.StatusCodes.BadNodeIdInvalid)

    def _hook(self):
        attributes, subscriptions = (
            self.server.iserver.attribute_service,
            self.server.iserver.subscription_service,
        )
        read, write, monitor = attributes.read, attributes.write, subscriptions.create_monitored_items

        def limited_read(params):
            self._count("read", params.NodesToRead)
            return read(params)

        async def limited_write(params, user):
            if user.role.name != "Admin":  # the server's own writes are the administrator's
                self._count("write", params.NodesToWrite)
            return await write(params, user=user)

        async def limited_monitor(params):
            self._count("subscribe", params.ItemsToCreate)
            results = []
            for item in params.ItemsToCreate:
                held = sum(len(s.monitored_item_srv._monitored_items) for s in self.subscriptions)
                if self.refuse_clock and item.ItemToMonitor.NodeId == CLOCK:
                    results.append(ua.MonitoredItemCreateResult(ua.StatusCode("BadUserAccessDenied")))
                elif self.most_items and held >= self.most_items:
                    results.append(ua.MonitoredItemCreateResult(ua.StatusCode("BadTooManyMonitoredItems")))
                else:
                    one = ua.CreateMonitoredItemsParameters(
                        params.SubscriptionId, params.TimestampsToReturn, [item]
                    )
                    results += await monitor(one)
            return results

        attributes.read, attributes.write = limited_read, limited_write
        subscriptions.create_monitored_items = limited_monitor
