"""TOML and JSON as editors save them."""

import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.files.text import read_json, read_toml
from models.errors import InputError


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "file"

    def save(data):
        path.write_bytes(data)
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_encodings_and_line_ends(saved, encoding, line_end):
    assert read_toml(saved(f'# it\'s å{line_end}name = "Ånga"{line_end}'.encode(encoding))) == {
        "name": "Ånga"
    }
    assert read_json(saved(f'{{{line_end}"name": "Ånga"}}'.encode(encoding))) == {"name": "Ånga"}


def test_a_code_page_may_stand_in_comments_only(saved):
    assert read_toml(saved('# Ånga "\na = "x # y" # 20 °C\n'.encode("cp1252"))) == {"a": "x # y"}
    with pytest.raises(InputError, match="line 2 is not utf-8"):
        read_toml(saved('# Ånga\na = "x # å"\n'.encode("cp1252")))


def test_no_break_spaces_count_as_spaces_outside_strings(saved):
    assert read_toml(saved('a\xa0=\xa0"x\xa0y"\n'.encode())) == {"a": "x\xa0y"}
    assert read_json(saved('{"a":\xa0"x\xa0y"}'.encode())) == {"a": "x\xa0y"}


@given(
    st.sampled_from(['"', "'", '"""', "'''"]),
    st.text("#\"'\\\xa0\na", max_size=6),
    st.text("#\"'\\", max_size=3),
)
def test_strings_are_never_changed(saved, quote, inside, comment):
    text = f"a = {quote}{inside}{quote} #{comment}\nb = '#\xa0'\n"
    try:
        expected = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = f"a = {json.dumps(inside, ensure_ascii=False)} #{comment}\nb = '#\xa0'\n"
        expected = {"a": inside, "b": "#\xa0"}
    assert read_toml(saved(text.encode())) == expected


@pytest.mark.parametrize(
    ("reader", "text", "named"),
    [
        (read_toml, "a = 1\nmax_rate = 1,5\n", "line 2.*max_rate"),
        (read_toml, "name = \u201cNorth\u201d\n", "straight quotation marks"),
        (read_json, " \n", "empty"),
        (read_json, '{"a": 1, "a": 2}', "twice"),
        (read_json, "[" * 100_000, "not valid JSON"),
    ],
)
def test_faults_are_named(saved, reader, text, named):
    with pytest.raises(InputError, match=named):
        reader(saved(text.encode()))
