"""The default objective's loss in closed loop, as a multiple of the least that hindsight allows.

    python -m benchmarks.loss [--count 12] [--seed 0]

Each run lasts 48 hours, and has one shortage from its first hour, so that hindsight cannot prepare for it.
The divisor is the MILP's bound, which can only overstate a ratio.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from models.site import Site
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.cases import EXPECTED, case_site
from tests.support.random_sites import random_site

Case = tuple[Site, dict[str, Any]]
PREDICTIONS = ("true", "half", "twice", "absent")
MILP_SECONDS = 20


def groups(count: int, seed: int) -> Iterator[tuple[str, float, list[Case]]]:
    """A name, the target for true predictions, and the cases."""
    rng = np.random.default_rng(seed)

    def drawn(site: Site) -> Case:
        utility, hours = str(rng.choice(list(site.utilities))), int(rng.integers(2, 11))
        return site, {
            "utility": utility,
            "start_hour": 0,
            "hours": hours,
            "available": rng.uniform(0.3, 0.85),
        }

    for label, name, target in (
        ("six areas", "utility-site/economic.toml", 1.02),
        ("site-10", "site-10/site.toml", 1.1),
    ):
        site = case_site(name)
        given = [(site, case["disturbances"][0]) for case in EXPECTED["study"] if case["site"] == name]
        yield f"{label}, reference cases", target, given
        yield f"{label}, random shortages", target, [drawn(site) for _ in range(count)]
    sites = [random_site(rng, int(rng.integers(4, 13)), wild=False) for _ in range(count)]
    yield "random sites", 1.1, [drawn(site) for site in sites]


def losses(site: Site, event: dict[str, Any]) -> list[float]:
    """The least possible loss, the agent's under each kind of prediction, and that of pro-rata cuts."""

    def scenario(*events: dict[str, Any]) -> Scenario:
        return Scenario.parse(
            {"start": "2027-01-01T00:00", "hours": 48, "disturbances": events}, "", site=site
        )

    study, hours = Study(site), event["hours"]
    calm = study.run(scenario())
    least = study.least_loss(scenario(event), calm, MILP_SECONDS)
    assert least is not None
    told = ({}, {"predicted_hours": hours / 2}, {"predicted_hours": hours * 2}, {"predicted": False})
    runs = [study.run(scenario(event | prediction)) for prediction in told]
    runs.append(study.run(scenario(event), "pro_rata"))
    # A shortage that costs nothing would otherwise give 0 / 0.
    rounding = 1e-7 * calm.value
    return [least.bound + rounding, *(calm.value - run.value + rounding for run in runs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=12, help="random cases in each group")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    line = ("{:<28} {:>5}" + " {:>14}" * 5 + "  {}").format
    print("Loss over the least possible: all cases together / the worst case, by prediction.")
    print(line("cases", "count", *PREDICTIONS, "pro-rata cuts", "target"))
    for name, target, cases in groups(arguments.count, arguments.seed):
        table = np.array([losses(*case) for case in cases])
        together, worst = table.sum(axis=0)[1:] / table[:, 0].sum(), (table[:, 1:] / table[:, :1]).max(axis=0)
        cells = (
            f"{a:.3f} / {b:.3f}" if b < 10 else f"{a:.2f} / {b:.0f}"
            for a, b in zip(together, worst, strict=True)
        )
        print(
            line(name, len(cases), *cells, f"{target}: {'met' if worst[0] <= target else 'MISSED'}"),
            flush=True,
        )


if __name__ == "__main__":
    main()
