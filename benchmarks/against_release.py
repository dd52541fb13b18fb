"""CPU time beside that of release 1.0.0, on short forms of the dispatch, plan, study and grades benchmarks.

    python -m benchmarks.against_release [dispatch] [plan] [study] [grades]

The release comes from `git archive`. This file then runs in each tree, so it uses only what both have.
A search is timed until it reaches its target.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RELEASE, MOST_RATIO = "8f5ad42", 1.5
ROOT = Path(__file__).resolve().parents[1]


class TargetReachedError(Exception):
    """Ends a search."""


def least(runs, call, *arguments, **options):
    from benchmarks.dispatch import timed

    return min(timed(call, *arguments, **options)[0] for _ in range(runs))


def dispatch():
    from benchmarks import dispatch as full
    from models.dispatch.dispatcher import Dispatcher
    from tests.support.random_sites import calm_state

    for areas in (6, 10, 60, 200):
        calm = full.noisy_hours(full.weighted_site(areas))[:3]
        for label, site in (("weights", full.weighted_site(areas)), ("default", full.economic_site(areas))):
            solve = Dispatcher(site).solve
            runs = 3 if label == "weights" and areas > 10 else 30
            yield f"{areas} areas, calm, {label}", sum(least(runs, solve, s, explain=False) for s in calm) / 3
        for label, shortage in full.SHORTAGES.items():
            utility, hours, share = full.SEVERE_ON_SIX if (areas, label) == (6, "severe") else shortage
            state = calm_state(site, utilities={utility: [share] * hours + [1.0]})
            yield f"{areas} areas, {label} shortage", least(4, solve, state, explain=False)


def plan():
    from benchmarks import plan as full
    from models.plan.solve import solve_plan

    for name, case in full.CASES.items():
        inputs, times = full._load(name), []

        def note(objective, _, case=case, times=times):
            times.append(time.process_time())
            if full._gap(case, objective) <= case.gap:
                raise TargetReachedError

        began = time.process_time()
        try:
            solve_plan(*inputs, time_limit=3600, progress=note)
        except TargetReachedError:
            yield f"{name}, a first plan", times[0] - began
            yield f"{name}, a plan within {case.gap:.1%}", times[-1] - began


def study():
    for name in ("monthly-site", "two-areas"):
        command = [sys.executable, "-m", "agent", "study", f"config/{name}/site.toml", "--json"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [*command, "--scenario", f"config/{name}/scenario.toml"], capture_output=True, check=True
        )
        yield f"a month of {name}", sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def grades():
    from agent.files.market import load_market
    from benchmarks.grades_schedule import OPTIMUM
    from models.grades.market.solve import solve_schedule

    time.monotonic, case = time.process_time, load_market(Path("config/hdpe"))
    for seconds in (2, 4, 8, 16, 32):
        began = time.process_time()
        if solve_schedule(case, time_limit=seconds).objective >= 0.995 * OPTIMUM:
            yield "hdpe, a schedule within 0.5%", time.process_time() - began
            return


PARTS = {part.__name__: part for part in (dispatch, plan, study, grades)}


def measure(tree, part):
    command, env = [sys.executable, "-P", __file__, "--here", part], os.environ | {"PYTHONPATH": str(tree)}
    return json.loads(subprocess.run(command, cwd=tree, env=env, stdout=subprocess.PIPE, check=True).stdout)


def main():
    if "--here" in sys.argv:
        print(json.dumps(dict(PARTS[sys.argv[-1]]())))
        return
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        print(f"{'CPU ms':36}{'release':>10}{'today':>10}  ratio  at most {MOST_RATIO}")
        for part in sys.argv[1:] or PARTS:
            old, new = measure(release, part), measure(ROOT, part)
            for name, before in old.items():
                now = new.get(name, float("inf"))
                verdict = "met" if now <= MOST_RATIO * before else "MISSED"
                print(
                    f"{name:36}{1000 * before:10.1f}{1000 * now:10.1f}{now / before:7.2f}  {verdict}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
