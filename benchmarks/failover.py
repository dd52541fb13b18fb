"""From a fault of one node-opcua server to valid advice on its partner: python -m benchmarks.failover

The agent has its default settings. The baseline is its response to a dip in steam pressure, in the same run.
"""

import contextlib
import tempfile
import time
from pathlib import Path

from tests.support.dcs import NodeDcs
from tests.support.paper import CALM, DIP, holds, paper_rig
from tests.support.programs import free_port, wait_for

TARGET_SECONDS, SAMPLING_MS = 10.0, 500
REST_SECONDS = 4.0
"""For the agent to take a server that has come back as its standby."""


@contextlib.contextmanager
def behaving(dcs, **habits):
    dcs.behave(**habits)
    yield
    dcs.behave()


@contextlib.contextmanager
def killed(dcs):
    dcs.kill()
    yield
    dcs.start()


FAULTS = {
    "ServiceLevel 100": lambda dcs: behaving(dcs, service_level=100),
    "ServiceLevel 100 on the other, soon after": lambda dcs: behaving(dcs, service_level=100),
    "ServiceLevel 1": lambda dcs: behaving(dcs, service_level=1),
    "Suspended": lambda dcs: behaving(dcs, state="Suspended"),
    "frozen": NodeDcs.frozen,
    "killed": killed,
}


def seconds_until(condition):
    began = time.monotonic()
    wait_for(condition, 90)
    return time.monotonic() - began


def main():
    with tempfile.TemporaryDirectory() as folder:
        rig, used = paper_rig(Path(folder), quiet=True)
        opcua = rig.site.opcua.model_copy(update={"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"})
        site = rig.site.model_copy(update={"opcua": opcua})
        standby = NodeDcs(site, Path(folder) / "standby", used.values, types=used.types)
        endpoints = [rig.site.opcua.endpoint, opcua.endpoint]
        rig.write_site({"opcua": {"endpoint": endpoints, "sampling_ms": SAMPLING_MS}})
        with used, standby, rig:
            wait_for(lambda: holds(used, CALM), 90)
            used.set("utilities.mp_steam.signal", 6.0)
            baseline = seconds_until(lambda: holds(used, DIP))
            used.set("utilities.mp_steam.signal", 12.0)
            wait_for(lambda: holds(used, CALM), 90)
            print(f"The response to a dip takes {baseline:.1f} s.")
            for name, fault in FAULTS.items():
                time.sleep(REST_SECONDS)
                with fault(used):
                    seconds = seconds_until(lambda standby=standby: holds(standby, CALM))
                time.sleep(1)
                met = seconds <= TARGET_SECONDS and not used.get("opcua.valid")
                print(
                    f"{'met   ' if met else 'MISSED'} {name}: {seconds:.1f} s, ratio {seconds / baseline:.1f}"
                )
                used, standby = standby, used


if __name__ == "__main__":
    main()
