"""How far the closed loop's profit falls short of hindsight's, on a site whose prices move by the hour.

    python -m benchmarks.best_profit SITE SCENARIO [DATE ...]

It runs the scenario as it is, and then for a week from each date. Hindsight ends at the same levels.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from datetime import datetime
from pathlib import Path

from agent.files.scenario import load_scenario
from agent.files.site import load_site
from models.study.compare import Study

TARGET = 0.005
"""Of the sales."""
WEEK_HOURS, MILP_SECONDS = 168.0, 120


def main():
    site = load_site(Path(sys.argv[1]))
    given = load_scenario(Path(sys.argv[2]), site)
    starts = [datetime.fromisoformat(day).replace(tzinfo=site.zone) for day in sys.argv[3:]]
    for scenario in [given, *(given.model_copy(update={"start": at, "hours": WEEK_HOURS}) for at in starts)]:
        study = Study(site)
        run = study.run(scenario)
        profit, best = run.steps.profit.sum(), study.best_profit(scenario, run, MILP_SECONDS)
        short = (best - profit) / (study.net.margin[study.net.product_rows] @ run.sold)
        print(
            f"{scenario.start.astimezone(site.zone):%Y-%m-%d}, {scenario.hours:g} h: {profit:,.0f} of "
            f"{best:,.0f}, short by {short:.2%} of sales ({'met' if short <= TARGET else 'MISSED'})",
            flush=True,
        )


if __name__ == "__main__":
    main()
