"""What `check` finds in sites that are valid, yet cannot work."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import tomli_w

from agent.files.site import SiteFile
from models.explain.review import review_site
from models.formulation.steady import steady_state
from tests.support.cases import case_path
from tests.support.programs import sitepilot
from tests.support.random_sites import random_site
from tests.support.sites import SMALL, merged, small_site

WORKS = {
    "site": {"name": "Works", "timezone": "UTC"},
    "utilities": {"gas": {"buy": {"price": 30}}, "hp": {}, "lp": {"demand": 5, "sell": {"price": 0}}},
    "products": {"salt": {"buy": {"price": 40}}, "soda": {"margin": 300, "max_sales": 8}},
    "areas": {
        "boiler": {"outputs": {"hp": 1}, "min_rate": 4, "max_rate": 20, "utilities": {"gas": 0.8}},
        "valve": {"outputs": {"lp": 1.1}, "max_rate": 30, "utilities": {"hp": 1}},
        "plant": {"product": "soda", "max_rate": 10, "inputs": {"salt": 2}, "utilities": {"lp": 1}},
    },
}
COMPRESSOR = {"outputs": {"hp": 1}, "max_rate": 10, "utilities": {"lp": 1}}
BLEND = {"routes": {"a": {}, "b": {}}, "limits": {"grade": {"mean": {"a": 80, "b": 90}, "min": 95}}}


def found(changes, data=WORKS):
    return review_site(SiteFile.parse(merged(data, changes), "site.toml"))


def check(folder, data):
    (folder / "site.toml").write_text(tomli_w.dumps(data))
    return sitepilot("check", folder / "site.toml", "--json")


@pytest.mark.parametrize(
    ("changes", "key", "words", "is_fault"),
    [
        ({"products": {"salt": {"buy": None}}}, "products.salt", "so plant cannot use it", True),
        ({"products": {"salt": {"buy": None, "tank": {"max": 9}}}}, "products.salt", "tank is empty", False),
        (
            {"products": {"ash": {}}, "areas": {"plant": {"outputs": {"ash": 0.1}}}},
            "products.ash",
            "blocks plant",
            True,
        ),
        ({"areas": {"compressor": COMPRESSOR}}, "areas.valve", "valve and compressor", True),
        ({"areas": {"compressor": COMPRESSOR | {"cost": 0.5}}}, "areas.valve", "from nothing", False),
        ({"utilities": {"gas": {"sell": {"price": 31}}}}, "utilities.gas", "without end", True),
        ({"products": {"salt": {"margin": 41}}}, "products.salt", "its margin", True),
        (
            {"utilities": {"gas": {"buy": {"price": {"00:00": -1, "01:00": 30}}, "sell": {"price": 0}}}},
            "utilities.gas",
            "at times",
            False,
        ),
        # The boiler's 20 become 22 through the valve.
        ({"utilities": {"lp": {"demand": 25}}}, "utilities.lp.demand", "can give 22", True),
        (
            {"utilities": {"lp": {"demand": {"00:00": 40, "01:00": 5}}}},
            "utilities.lp.demand",
            "reaches 40",
            False,
        ),
        ({"limits": {"take": {"sum": {"plant": 1}, "min": 9}}}, "limits.take.min", "misses it by 1", True),
        ({"areas": {"plant": BLEND}}, "areas.plant", "its limits (grade)", True),
        ({"products": {"soda": {"margin": 70}}}, "products.soda.margin", "buys for 80", False),
    ],
)
def test_each_fault_is_named_once(changes, key, words, is_fault):
    (finding,) = found(changes)
    assert (finding.key, finding.is_fault) == (key, is_fault) and words in finding.text


def test_a_utility_whose_maker_needs_more_of_it_than_it_gives_is_not_supplied():
    changes = {"utilities": {"lp": {"demand": None}}, "areas": {"boiler": {"utilities": {"lp": 1.2}}}}
    (finding,) = found(changes)
    assert finding.is_fault and finding.key == "utilities.hp" and "boiler, valve and plant" in finding.text


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"areas": {"compressor": COMPRESSOR | {"outputs": {"hp": 0.9}}}},  # 0.9 * 1.1 < 1
        {"areas": {"compressor": COMPRESSOR | {"utilities": {"lp": 1, "gas": 0.1}}}},
        {"areas": {"compressor": COMPRESSOR | {"cost": 50}}},
        {"utilities": {"gas": {"sell": {"price": 31, "max": 5}}}},
        {"products": {"soda": {"max_sales": 1, "tank": {"max": 99}}}, "areas": {"plant": {"min_rate": 9}}},
        {"series": {"cap": {"value_tag": "s=CAP"}}, "limits": {"cap": {"sum": {"boiler": 1}, "max": "cap"}}},
    ],
)
def test_a_site_that_can_work_has_no_finding(changes):
    assert found(changes) == []


def test_no_area_that_the_steady_state_runs_is_said_never_to_run():
    rng = np.random.default_rng(12)
    for site in (random_site(rng) for _ in range(15)):
        running = [name for name, rate in steady_state(site).rates.items() if rate]
        for finding in review_site(site):
            assert not finding.is_fault
            assert finding.kind != "idle" or not set(running) & set(finding.text.replace(",", "").split())


@pytest.mark.parametrize("name", ["demo", "starter", "refinery", "steam-turbines", "boiler-house"])
def test_the_examples_have_no_finding(name):
    result = json.loads(sitepilot("check", case_path(f"{name}/site.toml"), "--json").out)
    assert [warning for warning in result["warnings"] if "no value for the present" not in warning] == []


def test_a_chain_gets_a_warning_where_a_wider_site_is_refused(tmp_path):
    unmade = {"products": {"salt": {"margin": 1}}, "areas": {"maker": {"inputs": {"salt": 1}}}}
    chain = check(tmp_path, merged(SMALL, unmade))
    assert chain.code == 0 and "products.salt: nothing makes or buys it" in chain.out
    wide = check(tmp_path, merged(merged(SMALL, unmade), {"areas": {"maker": {"cost": 1}}}))
    assert wide.code == 2 and "site.toml: products.salt: nothing makes or buys it" in wide.err
    areas = {"maker": {"inputs": {"resin": 0.4}, "utilities": None}, "user": {"utilities": None}}
    recycle = review_site(small_site(areas=areas))
    assert [(one.kind, one.is_fault) for one in recycle] == [("loop", False)]


def test_series_files_and_tags_that_do_nothing(tmp_path):
    changes = {
        "series": {"gas": {"file": "gas.csv"}, "spare": {"value_tag": "s=X"}},
        "utilities": {"gas": {"buy": {"price": "gas"}}},
        "areas": {"valve": {"swing": "lp", "advice_tag": "s=VALVE"}},
    }
    missing = check(tmp_path, merged(WORKS, changes))
    assert missing.code == 2 and "gas.csv: cannot be read" in missing.err
    for days_ago, outdated in ((1, []), (9, ["series.gas"])):
        first = datetime.now(UTC) - timedelta(days=days_ago)
        rows = [f"{first + timedelta(hours=hour):%Y-%m-%d %H}:00,30" for hour in range(72)]
        (tmp_path / "gas.csv").write_text("\n".join(["Time,Price", *rows, ""]))
        warnings = json.loads(check(tmp_path, merged(WORKS, changes)).out)["warnings"]
        keys = [warning.partition(":")[0] for warning in warnings]
        assert keys == [*outdated, "series.spare", "areas.valve.advice_tag"]
