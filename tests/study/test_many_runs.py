"""Random runs: their draws, their statistics, and Dask."""

import contextlib
import json
import os
import sys

import numpy as np
import psutil
import pytest
import tomli_w
from distributed import Client

from agent.study.cluster import StudyWorkers
from agent.study.many import Job, many_runs
from agent.study.sweep import read_sweep
from models.study.draws import draw_scenario, estimate
from models.study.scenario import Scenario
from tests.support.cases import ROOT
from tests.support.programs import free_port, running, sitepilot, wait_for
from tests.support.sites import MIDNIGHT, SMALL, merged, small_site

pytestmark = pytest.mark.long

RULE = {"per_week": 30, "hours": [1, 3], "available": [0.5, 0.8], "predicted": 0.5}
SCENARIO = {"start": MIDNIGHT, "hours": 12, "random": {"steam": RULE}}


def test_the_interval_is_students():
    """For 1 to 5, s = sqrt(2.5), and the tables give t = 2.776 for four degrees of freedom."""
    half = 2.776 * (2.5 / 5) ** 0.5
    assert estimate([1, 2, 3, 4, 5]) == pytest.approx((3, 3 - half, 3 + half), abs=1e-3)
    assert estimate([7]) == (7, None, None)


def test_draws_follow_their_rule_and_their_seed():
    site, base = small_site(), Scenario.parse(SCENARIO | {"hours": 168 + 36}, "scenario")
    drawn = [d for run in range(60) for d in draw_scenario(site, base, 1, run).disturbances]
    errors = np.log2([d.predicted_hours / d.hours for d in drawn if d.predicted])
    assert len(drawn) / 60 == pytest.approx(30, abs=2.5) and max(d.start_hour for d in drawn) == 167
    assert np.mean([[d.hours, d.available, d.predicted] for d in drawn], axis=0) == pytest.approx(
        [2, 0.65, 0.5], abs=0.04
    )
    assert (errors.min(), errors.mean(), errors.max()) == pytest.approx((-1, 0, 1), abs=0.06)
    assert (
        draw_scenario(site, base, 1, 5) == draw_scenario(site, base, 1, 5) != draw_scenario(site, base, 2, 5)
    )


def test_a_sweep_shows_what_a_larger_boiler_is_worth(tmp_path):
    """With 60, even the deepest shortage leaves the 30 that the site uses, so all of the loss is won back."""
    site, scenario, report = tmp_path / "site.toml", tmp_path / "scenario.toml", tmp_path / "runs.html"
    site.write_text(tomli_w.dumps(merged(SMALL, {"areas": {"user": {"max_step": None}}})))
    scenario.write_text(tomli_w.dumps(SCENARIO))
    options = ["--runs", 4, "--seed", 3, "--sweep", "utilities.steam.capacity=30,60", "--report", report]
    result = json.loads(sitepilot("study", site, "--scenario", scenario, "--json", *options).out)
    small, large = (variant["policies"]["agent"] for variant in result["variants"])
    assert [variant["setting"] for variant in result["variants"]] == [30, 60]
    assert small["loss"]["low"] < small["loss"]["mean"] > 1
    assert large["loss"]["mean"] == pytest.approx(0, abs=1e-6)
    assert large["gain"] == pytest.approx(small["loss"])
    assert "What the setting is worth" in report.read_text()


def test_workers_need_dask_but_runs_do_not(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    (tmp_path / "site.toml").write_text(tomli_w.dumps(SMALL))
    (tmp_path / "s.toml").write_text(tomli_w.dumps(SCENARIO | {"hours": 1}))
    command = ["study", tmp_path / "site.toml", "--scenario", tmp_path / "s.toml", "--runs", 20]
    assert "Means of 20 runs" in sitepilot(*command).out
    refused = sitepilot(*command, "--workers", 2)
    assert refused.code == 1 and "pip install '.[cluster]'" in refused.err


def test_a_cluster_gives_the_same_result_even_if_it_loses_a_worker(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    dask, log = [sys.executable, "-m", "dask"], tmp_path / "dask.log"
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    site = small_site(areas={"maker": {"rate_noise": 0.1}})
    job = Job([site], Scenario.parse(SCENARIO, "scenario"), None, seed=5)
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            running([*dask, "scheduler", "--host", address, *local], log, **options)
        )
        command = [*dask, "worker", address, "--host", "127.0.0.1", "--no-nanny", "--nthreads", 2, *local]
        doomed = stack.enter_context(running(command, log, **options))
        alone = many_runs(job, 16, None, StudyWorkers(1), lambda _: None)
        with Client(address, timeout=120, set_as_default=False) as client:
            wait_for(client.nthreads, 120)
        sockets = [s for p in (scheduler, doomed) for s in psutil.Process(p.pid).net_connections()]
        assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}
        finished = []

        def lose_the_worker(share):
            finished.append(share)
            if len(finished) == 1:
                doomed.kill()
                stack.enter_context(running(command, log, **options))

        assert many_runs(job, 16, None, StudyWorkers(scheduler=address), lose_the_worker) == alone
    assert len(finished) == 16
    assert alone["variants"][0]["policies"]["agent"]["loss"]["mean"] > 0


def test_a_sweep_takes_tables_words_and_names_with_dots(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(tomli_w.dumps(merged(SMALL, {"areas": {"maker.2": SMALL["areas"]["maker"]}})))
    tanks = read_sweep(path, "products.base.tank={max = 50}, {min = 5, max = 90}").sites
    assert [site.products["base"].tank.aim for site in tanks] == [25, 47.5]
    assert [site.dispatch.risk for site in read_sweep(path, "dispatch.risk=none,0.05").sites] == [None, 0.05]
    (site,) = read_sweep(path, "areas.maker.2.max_rate=7").sites
    assert (site.areas["maker"].max_rate, site.areas["maker.2"].max_rate) == (10, 7)
