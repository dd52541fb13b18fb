"""A strict DCS on a second OPC UA stack, node-opcua, with the tags of any site file.

    with NodeDcs(site, tmp_path, {"areas.a1.rate": 0.8}) as dcs:
        dcs.set("utilities.steam.signal", 10.5)
        wait_for(lambda: dcs.get("opcua.valid"))
        assert dcs.refusals == 0

Tags go by their signals' names, and values are in site units unless they are called raw.
"""

import base64
import contextlib
import json
import math
import signal
import ssl
import subprocess
import uuid
from typing import NamedTuple
from urllib.parse import urlsplit

from agent.opcua.certificates import TrustList, der, own_identity
from tests.support.programs import NODE_FOLDER, need_node_opcua

TYPES = {"number": "Float", "flag": "Boolean", "counter": "Int32"}
SECURE = ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")


class Write(NamedTuple):
    signal: str
    value: float
    type: str
    status: str
    time: float
    """Unix seconds on the wall clock."""


class NodeDcs:
    """Serves on the site's own endpoint. Inputs start at `values`, else flags are true and the rest 0."""

    def __init__(
        self, site, folder, values=None, *, types=None, users=None, policies=None, limits=(20, 1000)
    ):
        """`limits` are the most items in one call, and in one subscription."""
        self.site, self.folder = site, folder / "node-dcs"
        self.signals = {s.name: s for s in site.signals()}
        self.values, self.types = dict(values or {}), dict(types or {})
        self.spare_namespaces = 0
        """Raise it before a restart to renumber the namespaces."""
        self._options = {
            "users": users or {},
            "policies": policies or (["None"] if site.opcua.security == "none" else SECURE),
            "most_per_call": limits[0],
            "most_per_subscription": limits[1],
        }
        # Signals that share a node go by the first one's name, outputs before inputs.
        owners = {}
        self._owner = {
            s.name: owners.setdefault(site.node_name(s.tag), s.name)
            for s in sorted(self.signals.values(), key=lambda s: not s.output)
        }
        self.process = None
        self._as_defined = set()
        """The tags whose nodes `reset` need not make anew."""

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        """Returns once it listens. After `kill` this is a restart, which forgets all values and writes."""
        node = need_node_opcua()
        self.identity = own_identity(self.folder, "dcs", ["127.0.0.1"])
        pem = self.folder / "dcs.pem"
        pem.write_text(ssl.DER_cert_to_PEM_cert(der(self.identity.certificate)))
        settings = self._options | {
            "port": urlsplit(self.site.opcua.endpoint).port,
            "folder": str(self.folder),
            "application_uri": self.identity.uri,
            "certificate_file": str(pem),
            "key_file": str(self.identity.path.with_suffix(".key")),
            "namespaces": self._namespaces(),
            "tags": [self._definition(name) for name in dict.fromkeys(self._owner.values())],
        }
        (self.folder / "settings.json").write_text(json.dumps(settings))
        self.process = subprocess.Popen(
            [node, NODE_FOLDER / "dcs.js", self.folder / "settings.json"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        try:
            self._answer()
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.close()

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def set(self, name, value, status="Good", time=None):
        """`status` is a status code's name, and `time` the source timestamp in Unix seconds."""
        raw = self.signals[name].tag.to_raw(value)
        raw = raw if math.isfinite(raw) else json.dumps(raw)
        self.set_raw(name, raw, status, time)

    def set_raw(self, name, raw, status="Good", time=None):
        """Also a text or a list."""
        self._ask("set", name=self._owner[name], raw=raw, status=status, time=time)

    def get(self, name):
        return self.signals[name].tag.to_site(self._ask("get", name=self._owner[name]))

    @property
    def writes(self):
        """Every write that was asked for, in order."""
        return [
            Write(
                w["signal"],
                self.signals[w["signal"]].tag.to_site(w["raw"]),
                w["type"],
                w["status"],
                w["time"],
            )
            for w in self._ask("writes")
        ]

    @property
    def refusals(self):
        return sum(not write.status.startswith("Good") for write in self.writes)

    @property
    def sessions(self):
        return self._ask("sessions")

    def forget_writes(self):
        self._ask("forget_writes")

    def fault(self, name, **fault):
        """How writes to a tag go from now on; with no keywords, normally.

        refuse="BadOutOfRange"; clamp=highest raw value; status="GoodClamped"; ignore=True (Good, but nothing
        changes); delay=seconds until the value shows; stall=True (no answer, and no effect until `land`).
        """
        self._ask("fault", name=self._owner[name], fault=fault)

    def behave(self, **habits):
        """How the server behaves from now on; with no keywords, normally.

        service_level=1; state="Suspended"; clock_seconds=how far its clock is ahead; session_seconds=the time
        to create one; read_seconds={name: the time to read it}; stale="unsubscribed" or "always", for which
        tags a read has no value; deaf=True, to answer no read; tokens=[its policies for a password].
        """
        self._ask("behave", habits=habits)

    @property
    def device_reads(self):
        """Of the tags in `read_seconds`."""
        return self._ask("device_reads")

    @property
    def last_token(self):
        """The id of the token policy of the last login."""
        return self._ask("last_token")

    def redefine(self, name):
        """As when an engineer changes the tag's range."""
        self._ask("redefine", name=self._owner[name])

    def land(self, name):
        self._ask("land", name=self._owner[name])

    def define(self, name, **changes):
        """Make a tag's node anew, perhaps with another `type`, `raw` value (None for none) or `writable`.

        It may have a `description`, `unit` and `range`, and a `declared` data type: a standard one, an enum
        with these `states`, or a subtype of `base`.
        """
        self._as_defined.discard(self._owner[name])
        self._ask("define", **self._definition(name, changes.get("type")) | changes)

    def remove(self, name):
        self._as_defined.discard(self._owner[name])
        self._ask("remove", name=self._owner[name])

    def trust(self, certificate, user=False):
        self._ask("trust", certificate=der(certificate).hex(), user=user)

    def introduce(self, state_dir):
        """Make this server and the agent with this state folder trust each other."""
        TrustList(state_dir).add(self.identity.certificate)
        self.trust(own_identity(state_dir).certificate)

    def reset(self):
        """Put every tag back as it was at the start, and forget all habits, faults and writes."""
        self.behave()
        names = list(dict.fromkeys(self._owner.values()))
        for name in (name for name in names if name not in self._as_defined):
            self.define(name)
        self._as_defined = set(names)
        self._ask("restore")
        self.forget_writes()

    def _namespaces(self):
        """From index 2 on: stand-ins for those given by `ns=`, then those given by URI."""
        names = [self.site.node_name(s.tag) for s in self.signals.values()]
        spare = max([name.ns or 1 for name in names], default=1) - 1 + self.spare_namespaces
        return [*(f"urn:spare:{n}" for n in range(spare)), *dict.fromkeys(n.uri for n in names if n.uri)]

    def _definition(self, name, kind=None):
        found = self.signals[self._owner[name]]
        node = self.site.node_name(found.tag)
        index = 2 + self._namespaces().index(node.uri) if node.uri else node.ns
        letter = {int: "i", str: "s", uuid.UUID: "g", bytes: "b"}[type(node.identifier)]
        text = base64.b64encode(node.identifier).decode() if letter == "b" else node.identifier
        kind = kind or self.types.get(found.name, TYPES[found.kind])
        raw = found.tag.to_raw(self.values.get(found.name, found.kind == "flag" and not found.output))
        return {
            "name": found.name,
            "id": f"ns={index};{letter}={text}",
            "type": kind,
            "writable": found.output,
            "raw": bool(raw) if kind == "Boolean" else raw if kind in ("Float", "Double") else round(raw),
        }

    def _ask(self, command, **arguments):
        self.process.stdin.write(json.dumps({"do": command, **arguments}) + "\n")
        self.process.stdin.flush()
        return self._answer()

    def _answer(self):
        chatter = []
        for line in self.process.stdout:
            if line.startswith("={"):
                answer = json.loads(line[1:])
                assert "error" not in answer, answer["error"]
                return answer.get("result")
            chatter.append(line)
        raise AssertionError("the node-opcua DCS ended:\n" + "".join(chatter))
