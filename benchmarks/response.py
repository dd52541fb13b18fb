"""From a dip in steam pressure to the right setpoints on a node-opcua DCS: python -m benchmarks.response

The baseline is the part of that time which the settings ask for: one sampling period and the signal's delay.
"""

import statistics
import tempfile
import time
from pathlib import Path

from tests.support.paper import CALM, DIP, holds, paper_rig
from tests.support.programs import wait_for

DIPS, TARGET_SECONDS, SAMPLING_MS = 5, 5.0, 500


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rig, dcs = paper_rig(Path(folder), quiet=True)
        rig.write_site({"opcua": {"sampling_ms": SAMPLING_MS}})
        seconds = []
        with rig, dcs:
            for _ in range(DIPS):
                wait_for(lambda: holds(dcs, CALM), 90)
                dcs.set("utilities.mp_steam.signal", 6.0)
                began = time.monotonic()
                wait_for(lambda: holds(dcs, DIP), 60)
                seconds.append(time.monotonic() - began)
                dcs.set("utilities.mp_steam.signal", 12.0)
            refusals = dcs.refusals
    baseline = rig.site.utilities["mp_steam"].delay_seconds + SAMPLING_MS / 1000
    median, met = statistics.median(seconds), max(seconds) <= TARGET_SECONDS and not refusals
    print(f"{DIPS} dips: median {median:.2f} s, longest {max(seconds):.2f} s; {refusals} writes refused")
    print(f"The median is {median / baseline:.2f} times the {baseline:g} s of sampling and delay.")
    print(f"Target of {TARGET_SECONDS:g} s with no write refused: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
