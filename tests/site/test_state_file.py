import json
from datetime import UTC, datetime

import pytest

from agent.files.state import load_state
from models.errors import InputError
from tests.support.sites import merged, small_site

SITE = small_site(site={"timezone": "Europe/Stockholm"})
STATE = {"time": "2027-07-01T12:00", "rates": {"maker": 8, "user": 5}, "levels": {"base": 50}}


def load(tmp_path, **changes):
    (tmp_path / "state.json").write_text(json.dumps(merged(STATE, changes)))
    return load_state(tmp_path / "state.json", SITE)


def test_a_time_is_local_unless_it_has_an_offset(tmp_path):
    assert load(tmp_path).time == datetime(2027, 7, 1, 10, tzinfo=UTC)
    assert load(tmp_path, time="2027-07-01T12:00Z").time == datetime(2027, 7, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": "2027-10-31T02:30"}, "comes twice in Europe/Stockholm; add its offset"),
        ({"time": "noon"}, 'time = "noon": must be a date and time'),
        ({"rates": {"user": None}}, "rates.user: every area needs its present rate"),
        ({"levels": None}, "levels.base: every tank needs its present level"),
        ({"levels": {"base": float("nan")}}, "levels.base = nan: must be a finite number"),
        ({"utilities": {"steam": [1, 50]}}, "utilities.steam[2] = 50: must be less than or equal to 1"),
        (
            {"reference": {"sales": {"resn": 1}}},
            'reference.sales.resn: no product has this name; did you mean "resin"',
        ),
    ],
)
def test_an_error_names_the_key_the_value_and_the_rule(tmp_path, changes, message):
    with pytest.raises(InputError, match=r"state\.json") as error:
        load(tmp_path, **changes)
    assert message in str(error.value)
