"""The agent's loss on plants that differ from their site files, as a multiple of its loss with the true file.

    python -m benchmarks.wrong_file [--draws 3] [--sites six,site-10,random] [--noise 0.01] [--response 10]

Each draw of the errors meets three shortages, in runs of 60 hours. Both losses count from the calm run of the
agent that has the true file.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from pathlib import Path

import numpy as np

from agent.files.site import load_site
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.cases import case_site
from tests.support.random_sites import random_site
from tests.support.wrong_files import METERS, metered, trips, true_file

TARGETS = {"each use": 1.05, "each utility": 1.10, "none": 1.30}
HOURS = 60


def sites(names, rng):
    for name in names:
        if name == "random":
            yield from ((f"random, {n} areas", random_site(rng, n, wild=False)) for n in (5, 8, 12))
        elif name.endswith(".toml"):
            yield name, load_site(Path(name))
        else:
            yield name, case_site("utility-site/economic.toml" if name == "six" else f"{name}/site.toml")


def losses(site, seed, options):
    """Loss and trips by meters, summed over one draw's shortages. The key None is the true file's."""
    rng, totals = np.random.default_rng([seed, 1]), {}
    common = {"start": options.start, "hours": HOURS, "seed": seed}
    common |= {"meter_noise": options.noise, "response_minutes": options.response}
    errors = {"utilities": options.errors, "inputs": 0.3 * options.errors}
    truth = true_file(site, Scenario.parse(common | {"errors": errors}, "", site=site).truth(site).at(0))
    studies = {None: Study(truth)} | {kind: Study(metered(site, kind)) for kind in options.meters}
    calm = studies[None].run(Scenario.parse(common, "", site=site).on_plant(truth)).value
    scalable = [name for name, utility in site.utilities.items() if utility.capacity]
    for utility in rng.permutation(scalable * 3)[:3]:
        event = {
            "utility": str(utility),
            "start_hour": int(rng.integers(2, 9)),
            "hours": int(rng.integers(3, 9)),
        }
        event["available"] = rng.uniform(0.5, 0.85)
        scenario = Scenario.parse(common | {"disturbances": [event]}, "", site=site).on_plant(truth)
        for kind, study in studies.items():
            run = study.run(scenario)
            totals[kind] = totals.get(kind, 0) + np.array([calm - run.value, trips(run), run.stops])
            if options.verbose:
                print(" ", seed, event, kind, f"{calm - run.value:.5g}", trips(run), run.stops, flush=True)
    return totals


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sites", default="six,site-10,random", help="also paths of site files")
    parser.add_argument("--meters", type=lambda text: text.split(","), default=METERS)
    parser.add_argument("--errors", type=float, default=0.1, help="of utility figures; inputs get 0.3 of it")
    parser.add_argument("--noise", type=float, default=0.0)
    parser.add_argument("--response", type=float, default=0.0, help="minutes")
    parser.add_argument("--start", default="2027-01-04T00:00", help="for a site with a price file")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    for name, site in sites(options.sites.split(","), np.random.default_rng(options.seed)):
        draws = [losses(site, options.seed + draw, options) for draw in range(options.draws)]
        total = {kind: sum(draw[kind] for draw in draws) for kind in draws[0]}
        cells = [
            f"{kind}: {total[kind][0] / total[None][0]:.3f} (target {TARGETS[kind]}), "
            f"{total[kind][1]:.0f} trips"
            for kind in options.meters
        ]
        print(f"{name}; true file: {total[None][1]:.0f} trips; {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
