import json

import pytest
from pytest import approx

from tests.support.cases import EXPECTED, case_path
from tests.support.programs import sitepilot

CASE = EXPECTED["advise"][1]


def run(tmp_path, *options, site=None, **changes):
    path = tmp_path / "state.json"
    path.write_text(json.dumps(CASE["state"] | changes))
    return sitepilot("advise", site or case_path(CASE["site"]), "--state", path, *options)


def test_json_has_the_documented_keys(tmp_path):
    result = json.loads(run(tmp_path, "--json").out)
    assert result.keys() >= {
        "status",
        "objective",
        "rates",
        "sales",
        "levels",
        "prices",
        "reasons",
        "warnings",
    }
    assert "back_off" not in result
    assert result["objective"] == approx(CASE["objective"], rel=1e-3)


def test_people_get_tables_in_which_names_stay_text(tmp_path):
    site = tmp_path / "site.toml"
    text = case_path("utility-site/economic.toml").read_text().replace("[areas.a4]", '[areas."[red]a4"]')
    site.write_text(text + "[dispatch]\nrisk = 0.05\n")
    rates = {name.replace("a4", "[red]a4"): rate for name, rate in CASE["state"]["rates"].items()}
    result = run(tmp_path, site=site, rates=rates)
    assert result.code == 0
    assert all(text in result.out for text in ("[red]a4", "Cut to 0.01 kg/h", "Back-off", "0.12"))


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ((), {"utilities": {"mp_stem": [0.5]}}, 'did you mean "mp_steam"?'),
        ((), {"levels": {}}, "every tank needs its present level"),
        (("--time-limit", "nan"), {}, "--time-limit nan: must be above 0"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, options, changes, message):
    result = run(tmp_path, *options, **changes)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
