"""Whatever signals there are, and however broken, both commands give finite figures and files that load."""

import json
import tomllib

import numpy as np
import pytest
import tomli_w

from agent.files.site import SiteFile, load_site
from agent.files.site_edits import edited_site
from agent.files.text import read_toml
from agent.reports import fit_tables, period_tables
from models.fit.fitting import fit_site
from models.fit.history import gather
from models.fit.review import review_period
from models.fit.samples import Samples
from models.fit.terms import signal_sizes
from models.study.scenario import Scenario
from tests.support.cases import case_path
from tests.support.historian import START, wandering

SITES = ["demo", "starter", "boiler-house", "refinery", "steam-turbines"]


def random_samples(random, signal, size, hours):
    step = random.choice([600, 3600, 86_400], p=[0.45, 0.45, 0.1])
    times = START + np.arange(0, hours * 3600, step) + random.choice([0, 0, 137])
    values = (size or 1) * wandering(
        random, len(times), step / 3600, *random.choice([(0.5, 1), (0, 1), (1, 1), (0, 0)])
    )
    values *= random.normal(1, random.choice([0, 0.01]), len(times))
    for flaw in (np.nan, 0.0, 1e30):
        values[wandering(random, len(times), step / 3600, 0, 1) < random.choice([0, 0, 0.2])] = flaw
    kept = (random.random(len(times)) < random.choice([1, 1, 0.3])) | (times == times[0])
    return Samples(signal, signal, times[kept], values[kept])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_any_history_gives_finite_figures_and_files_that_load(tmp_path, seed):
    random = np.random.default_rng(seed)
    data = read_toml(case_path(f"{SITES[seed % len(SITES)]}/site.toml"))
    data.pop("opcua", None)
    for utility in data.get("utilities", {}).values():
        if utility.get("kind") != "on_off" and random.random() < 0.5:
            utility.pop("curve", None)
            utility["header"] = {"normal": 12, "deadband": 2, "gain": 5}
    (path := tmp_path / "site.toml").write_text(tomli_w.dumps(data))
    site, hours, present = (
        SiteFile.parse(data, "site", folder=tmp_path),
        random.choice([1, 30, 200, 200]),
        random.choice([0.5, 1]),
    )
    sizes = signal_sizes(site)
    samples = [
        random_samples(random, name, size, hours) for name, size in sizes.items() if random.random() < present
    ]
    history = gather(site, samples, len(samples), START, START + hours * 3600)
    fit, review = fit_site(history), review_period(history, {}, dict.fromkeys(site.areas, 1.0))
    json.dumps([fit_tables.fit_json(history, fit), period_tables.review_json(review)], allow_nan=False)
    assert all(
        one.interval[0] <= one.per_unit <= one.interval[1] for one in fit.terms if one.used and one.per_unit
    )
    assert all(cost.loss is None or cost.loss >= 0 for _, cost in review.shortages)
    path.write_text(edited_site(path, site, fit.changes(), path))
    Scenario.parse(tomllib.loads(period_tables.scenario_text(review)[0]), "scenario", site=load_site(path))
