"""A TOML or JSON file that would take minutes or gigabytes is refused at once, with its cause."""

import tomllib

import pytest

from agent.files.text import read_json, read_toml
from models.errors import InputError, UnreadableError

PAST_A_LIMIT = {
    "key": ("\n" + "a." * 30_000 + "a = 1", "line 2: a key has more than 16 parts"),
    "quoted key": ("\"a\" . 'b'." * 1500 + "c = 1", "a key has more than 16 parts"),
    "heading": ("x = '''\n\n'''\n[" + "1." * 3000 + "1]", "line 4: a key has more than 16 parts"),
    "inline key": ("x = {" + "a." * 3000 + "a = 1}", "a key has more than 16 parts"),
    "hex": ("x = 0x" + "f" * 5000, "a number has more than 200 digits"),
    "binary": ("x = [0b" + "1_" * 20_000 + "1]", "a number has more than 200 digits"),
    "decimal": ("x = -" + "9" * 400, "a number has more than 200 digits"),
    "tables": ("".join(f"k{n}{'.a' * 14} = 1\n" for n in range(15_000)), "more than 200,000 tables"),
    "lists": ("x = " + "[" * 100 + "]" * 100, "nested more than 16 deep"),
    "lists past the parser": ("x = " + "[" * 5000 + "]" * 5000, "nested more than 16 deep"),
    "keys in keys": ("x = " + "{a.a.a.a.a.a.a.a = " * 150 + "1" + "}" * 150, "nested more than 16 deep"),
}


@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_toml_past_a_limit(tmp_path, kind):
    text, cause = PAST_A_LIMIT[kind]
    (path := tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_toml(path)


@pytest.mark.parametrize(
    ("text", "cause"), [("9" * 400, "more than 200 digits"), ("[" * 99 + "]" * 99, "more than 16 deep")]
)
def test_json_past_a_limit(tmp_path, text, cause):
    (path := tmp_path / "state.json").write_text(f'{{"x": {text}}}')
    with pytest.raises(InputError, match=cause):
        read_json(path)


def test_strings_comments_and_decimal_points_count_for_nothing(tmp_path):
    long = "a." * 50 + "9" * 300
    text = f"# {long}\n'{long}' = \"{long}\"\nx = [{'1.5,' * 50}]\ny = 2027-01-04T06:00:00.5Z\n"
    (path := tmp_path / "site.toml").write_text(text)
    assert read_toml(path) == tomllib.loads(text)


def test_only_a_file_that_is_out_of_reach_is_worth_another_try(tmp_path):
    with pytest.raises(UnreadableError):
        read_toml(tmp_path / "absent.toml")
    (path := tmp_path / "cannot be read.toml").write_text("[")
    with pytest.raises(InputError) as refusal:
        read_toml(path)
    assert not isinstance(refusal.value, UnreadableError)
