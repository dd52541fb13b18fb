"""The agent on a node-opcua server that refuses timestamps and wrong types."""

import pytest

from tests.support.paper import CALM, DIP, holds, paper_rig
from tests.support.programs import wait_for

pytestmark = pytest.mark.long


def test_a_steam_dip_puts_the_papers_setpoints_on_the_dcs_and_shadow_mode_writes_nothing(tmp_path):
    rig, dcs = paper_rig(tmp_path, shadow=True)
    with rig, dcs:
        assert rig.wait_valid()["mode"] == "shadow"
        assert rig.stop_agent() == 0 and dcs.writes == []

        rig.shadow = False
        rig.start_agent()
        wait_for(lambda: holds(dcs, CALM), 60, "the calm setpoints")
        dcs.forget_writes()
        dcs.set("utilities.mp_steam.signal", 6.0)
        wait_for(lambda: holds(dcs, DIP), 60, "the paper's setpoints")
        wait_for(lambda: "opcua.valid" in [write.signal for write in dcs.writes], what="the handshake")
        order = [write.signal for write in dcs.writes if write.signal != "opcua.heartbeat"]
        assert order[-2:] == ["opcua.sequence", "opcua.valid"]
        assert order.index("areas.a4.advice") < order.index("products.p1.advice")  # a cut, a raise
        assert dcs.refusals == 0

        dcs.set("products.p1.level", 0.7)
        rig.wait_status(lambda s: not s["valid"] and "range" in s["message"], "the level to be disbelieved")
        wait_for(lambda: not dcs.get("opcua.valid"), what="valid to be false")
        dcs.set("products.p1.level", 0.5)
        rig.wait_valid()

        with dcs.frozen():
            rig.wait_status(lambda s: not s["valid"], "the frozen server to be noticed")
        rig.wait_valid()
        assert holds(dcs, DIP)
