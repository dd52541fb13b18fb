"""Many random runs of one or more variants of a site, and their statistics."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from agent.study.cluster import StudyWorkers, map_in_order
from agent.study.single import policy_result, timing_warnings, unfinished_solves
from agent.study.sweep import Sweep
from models.orders import OrderLine
from models.site import Site
from models.study.compare import Study
from models.study.draws import CONFIDENCE, draw_scenario, estimate
from models.study.policies import policies_for
from models.study.scenario import Scenario

MEASURES = ("value", "loss", "stops", "breaches", "late_orders")
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo's solves hang if they overlap in one process, and a cluster's workers may have several threads."""


class Job(NamedTuple):
    """All that the runs share. A task is a variant's index and a run's number."""

    sites: Sequence[Site]
    scenario: Scenario
    orders: Sequence[OrderLine] | None
    seed: int


def one_run(job: Job, task: tuple[int, int]) -> dict[str, Any]:
    """Starts afresh, so that the result cannot depend on what a worker did before."""
    site = job.sites[task[0]]
    scenario = draw_scenario(site, job.scenario, job.seed, task[1])
    with _ONE_AT_A_TIME:
        comparison = Study(site, job.orders).compare(scenario, policies_for(site))
    return {
        "policies": {name: policy_result(comparison, name) for name in comparison.runs},
        "unfinished": unfinished_solves(comparison),
    }


def many_runs(
    job: Job, runs: int, sweep: Sweep | None, workers: StudyWorkers, progress: Callable[[float], None]
) -> dict[str, Any]:
    """The result as JSON data. Every variant and policy meets the same disturbances and noise."""
    tasks = [(variant, run) for variant in range(len(job.sites)) for run in range(runs)]
    done = map_in_order(one_run, job, tasks, workers, lambda: progress(1 / len(tasks)))
    variants = [[run["policies"] for run in done[n : n + runs]] for n in range(0, len(done), runs)]
    settings = sweep.values if sweep else [None]
    return {
        "runs": runs,
        "seed": job.seed,
        "confidence": CONFIDENCE,
        "sweep": sweep.key if sweep else None,
        "variants": [
            {
                "setting": setting,
                "policies": {name: _summary(name, variant, variants[0]) for name in variant[0]},
            }
            for setting, variant in zip(settings, variants, strict=True)
        ],
        "warnings": timing_warnings(sum(run["unfinished"] for run in done)),
    }


def _summary(policy: str, runs: list[dict[str, Any]], first: list[dict[str, Any]]) -> dict[str, Any]:
    """`gain` pairs each run with the agent's in the first variant, which cancels most of the luck."""

    def over(samples: list[float]) -> dict[str, Any]:
        return estimate(samples)._asdict()

    own = [run[policy] for run in runs]
    return {
        **{measure: over([run[measure] for run in own]) for measure in MEASURES},
        "gain": over([run["value"] - base["agent"]["value"] for run, base in zip(own, first, strict=True)]),
        "loss_by_utility": {
            name: over([run["loss_by_utility"][name] for run in own]) for name in own[0]["loss_by_utility"]
        },
    }
