"""How close `fit` comes to plants that differ from their files, and how good the fitted files' advice is.

Utility figures are off by up to 10% and inputs by up to 3%. Each flow has 1% of noise every five minutes.
The argument `months` or `runs` chooses one of the two parts.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import tomli_w

from agent.cli.common import print_table
from agent.files.scenario import load_scenario
from agent.files.site import SiteFile, load_site
from agent.files.text import read_toml
from agent.reports.fit_tables import fit_json
from models.fit.fitting import fit_site
from models.fit.terms import site_terms
from models.study.compare import Study
from models.study.record import Run
from models.study.scenario import Scenario
from tests.support.cases import case_path
from tests.support.historian import (
    history_of,
    is_own_meter,
    record_study,
    run_plant,
    wide_export,
    with_errors,
    write_rows,
)
from tests.support.programs import sitepilot

SEEDS, DRAWS = 100, 2
SITES = {"six areas": "utility-site/economic.toml", "site-10": "site-10/site.toml"}
METERS = {"on each use": lambda signal: True, "one per utility": lambda signal: not is_own_meter(signal)}
SCORES = ("Terms", "Settled", "Of those, within 3%", "Worst", "Intervals that cover")
START = "2027-01-04T00:00Z"


def _data(name: str) -> dict:
    """The site with no order file, and with a signal for each utility that shows the share available."""
    data = read_toml(case_path(SITES[name]))
    data.pop("orders", None)
    for utility in data["utilities"].values():
        utility.setdefault("curve", [[0.0, 0.0], [1.0, 1.0]])
    return data


def _scores(terms: list[dict]) -> tuple:
    """Each term is as `fit --json` gives it, with the `true` figure added."""
    errors = np.array([abs(term["per_unit"] / term["true"] - 1) for term in terms if term["used"]])
    covered = [t["interval"][0] <= t["true"] <= t["interval"][1] for t in terms if t["interval"]]
    shares = (len(errors) / len(terms), np.mean(errors <= 0.03), errors.max(), np.mean(covered))
    return len(terms), *(f"{share:.1%}" for share in shares)


def _with_truth(terms: list[dict], plant: SiteFile) -> list[dict]:
    truth = {(t.area, t.route, t.side, t.name): t.filed.per_unit for t in site_terms(plant)}
    return [t | {"true": truth[t["area"], t["route"], t["side"], t["name"]]} for t in terms]


def recovery() -> None:
    """Months in which each rate moves to a new random value about every eight hours."""
    data, found = _data("site-10"), defaultdict(list)
    site = SiteFile.parse(data, "site")
    for drift in (0.0, 0.005):
        for seed in range(SEEDS):
            plant = SiteFile.parse(with_errors(data, np.random.default_rng(seed)), "plant")
            run = run_plant(plant, seed, drift=drift)
            run.signals = {s: v for s, v in run.signals.items() if ".inputs." not in s}
            for meters, keep in METERS.items():
                history = history_of(site, run, keep)
                terms = fit_json(history, fit_site(history))["terms"]
                found[meters, f"{drift:.1%}"] += _with_truth(terms, plant)
    rows = [(*key, *_scores(terms)) for key, terms in found.items()]
    print_table(f"{SEEDS} months of site-10", ("Meters", "Drift", *SCORES), rows)


def _shortages(site: SiteFile, random: np.random.Generator, starts: list[float]) -> list[dict]:
    names = [name for name, utility in site.utilities.items() if utility.kind == "continuous"]
    return [
        {
            "utility": names[n % len(names)],
            "start_hour": start,
            "hours": int(random.integers(3, 9)),
            "available": random.uniform(0.5, 0.8),
        }
        for n, start in enumerate(starts)
    ]


def _fitted_files(folder: Path, draw: int, found: dict[str, list]) -> dict[str, Path]:
    """From a month of the simulated plant under advice, whose rates move only in its twelve shortages.

    The fitted terms are added to `found`, by meters.
    """
    site, plant = load_site(folder / "wrong.toml"), load_site(folder / "true.toml")
    cuts = _shortages(plant, np.random.default_rng([draw, 1]), [20.0 + 58 * n for n in range(12)])
    month = Scenario.parse({"start": START, "hours": 720, "disturbances": cuts}, "month", site=plant)
    run, files = record_study(plant, month, Study(plant).run(month), draw), {}
    for number, (meters, keep) in enumerate(METERS.items()):
        export = write_rows(folder / "month.csv", wide_export(site, run, also=filter(keep, run.signals)))
        target = files[f"fitted, meters {meters}"] = folder / f"fitted-{number}.toml"
        done = sitepilot("fit", folder / "wrong.toml", export, "--out", target, "--json")
        assert done.code == 0, done.err
        found[meters] += _with_truth(json.loads(done.out)["terms"], plant)
    return files


def _run(folder: Path, site_path: Path, cuts: list[dict]) -> Run:
    scenario = {"start": START, "hours": 60, "plant": "true.toml", "disturbances": cuts}
    (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
    site = load_site(site_path)
    return Study(site).run(load_scenario(folder / "scenario.toml", site))


def wrong_model_runs(folder: Path) -> None:
    """Runs of 60 hours with one shortage. Loss counts from the calm run with the true file."""
    rows, scores = [], []
    for name in SITES:
        losses, stops, found = Counter(), Counter(), defaultdict(list)
        for draw in range(DRAWS):
            (folder / "wrong.toml").write_text(tomli_w.dumps(_data(name)))
            (folder / "true.toml").write_text(
                tomli_w.dumps(with_errors(_data(name), np.random.default_rng(draw)))
            )
            files = {"true": folder / "true.toml", "wrong": folder / "wrong.toml"}
            files |= _fitted_files(folder, draw, found)
            calm = _run(folder, files["true"], []).value
            for cut in _shortages(load_site(files["true"]), np.random.default_rng([draw, 2]), [6.0] * 3):
                for key, path in files.items():
                    run = _run(folder, path, [cut])
                    losses[key] += calm - run.value
                    stops[key] += run.stops
        rows += [(name, key, losses[key] / losses["true"], stops[key]) for key in losses]
        scores += [(name, meters, *_scores(terms)) for meters, terms in found.items()]
    print_table("Months under advice", ("Site", "Meters", *SCORES), scores)
    print_table(
        "The advice on the true plant", ("Site", "File", "Loss, times the true file's", "Stops"), rows
    )


if __name__ == "__main__":
    if "runs" not in sys.argv:
        recovery()
    if "months" not in sys.argv:
        with tempfile.TemporaryDirectory() as scratch:
            wrong_model_runs(Path(scratch))
