import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.files.site import SiteFile, load_live_site, load_site
from models.errors import InputError
from tests.support.cases import case_path
from tests.support.programs import sitepilot
from tests.support.sites import SMALL, merged, small_site

OPCUA = {
    "endpoint": "opc.tcp://127.0.0.1:4840",
    "namespace": "urn:x",
    "heartbeat_tag": "s=H",
    "valid_tag": "s=V",
}
WORK = {"area": "user", "start": "2027-01-04T06:00", "end": "2027-01-05T06:00"}


def user(**keys):
    return {"areas": {"user": keys}}


def tank(**keys):
    return {"products": {"base": {"tank": keys}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (user(min_rte=1), 'areas.user.min_rte = 1: unknown key; did you mean "min_rate"?'),
        ({"dispach": {}}, 'dispach = {}: unknown key; did you mean "dispatch"?'),
        (user(max_rate=None), "areas.user.max_rate: this key is required"),
        (user(min_rate=6), "areas.user.min_rate = 6: must not be above max_rate (5)"),
        (user(min_rate=float("nan")), "areas.user.min_rate = nan: must be a finite number"),
        (user(max_rate=float("inf")), "areas.user.max_rate = inf: must be a finite number"),
        (user(min_rate=True), "areas.user.min_rate = true: must be a number"),
        (user(min_rate="2,5"), 'areas.user.min_rate = "2,5": must be a number'),
        (
            user(product="resn"),
            'areas.user.product = "resn": no product has this name; did you mean "resin"?',
        ),
        (user(inputs={"bas": 1}), 'areas.user.inputs.bas: no product has this name; did you mean "base"?'),
        (user(utilities={"air": 1}), "areas.user.utilities.air: no utility has this name; known: steam"),
        (user(inputs={"steam": 1}), "areas.user.inputs.steam: this is a utility, so list it under utilities"),
        (
            user(utilities={"base": 1}),
            "areas.user.utilities.base: this is a product, so list it under inputs",
        ),
        (user(product="steam"), 'areas.user.product = "steam": this is a utility, so list it under outputs'),
        (user(rate_levels=[1, 3]), "areas.user.rate_levels = [1.0, 3.0]: each must lie between"),
        (user(rate_tag="FI100"), 'areas.user.rate_tag = "FI100": not a node id'),
        (user(rate_tag="ns=2;i=x"), 'areas.user.rate_tag = "ns=2;i=x": not a node id'),
        (user(rate_tag={"node": "s=A", "scale": 0}), "areas.user.rate_tag.scale = 0: must not be 0"),
        (tank(min=200), "products.base.tank.min = 200: must not be above max (100)"),
        (tank(band=[60, 40]), "products.base.tank.band = [60.0, 40.0]: must be [low, high]"),
        (tank(target=5), "products.base.tank.target = 5: must lie between min (10) and max (100)"),
        (
            {"site": {"timezone": "Europe/Stokholm"}},
            'not an IANA time zone; did you mean "Europe/Stockholm"?',
        ),
        ({"site": {"timezone": "../etc"}}, 'site.timezone = "../etc": not an IANA time zone'),
        ({"site": {"day_start": "25:00"}}, 'site.day_start = "25:00": must be a time of day'),
        ({"site": {"name": "a\nb"}}, 'site.name = "a\\nb": a name may not hold control characters'),
        ({"products": {"resin": {"aliases": ["BASE"]}}}, '"BASE" also names product "base"'),
        (
            {"products": {"resin": {"transport": {"sunday": 0}}}},
            "products.resin.transport.sunday: must be default",
        ),
        ({"products": {"resin": {"level_tag": "s=L"}}}, "only a product with a tank has a level"),
        ({"utilities": {"steam": {"signal_tag": "s=P"}}}, "needs a curve or a header"),
        ({"utilities": {"steam": {"curve": [[2, 0], [1, 1]]}}}, "with rising signal values"),
        ({"dispatch": {"weights": {"rate": {"usr": 1}}}}, "dispatch.weights.rate.usr: no area has this name"),
        (
            {"plan": {"weights": {"band": -1}}},
            "plan.weights.band = -1: a weight is a finite number, 0 or more",
        ),
        ({"maintenance": [WORK | {"end": "2027-01-03"}]}, "maintenance[1].end"),
        ({"maintenance": [WORK | {"utility": "steam"}]}, "must name either an area or a utility"),
        (
            {"site": {"timezone": "Europe/Stockholm"}, "maintenance": [WORK | {"end": "2027-03-28T02:30"}]},
            "this time does not exist in Europe/Stockholm",
        ),
        (
            {"opcua": OPCUA | {"endpoint": "dcs:4840"}},
            'opcua.endpoint = "dcs:4840": must look like opc.tcp://',
        ),
        ({"opcua": {"endpoint": OPCUA["endpoint"]}, **user(rate_tag="s=A")}, "opcua.namespace is not set"),
        (
            {"opcua": merged(OPCUA, {"valid_tag": None}), **user(advice_tag="s=A")},
            "opcua.valid_tag: this key is",
        ),
        (
            {"opcua": OPCUA, **user(rate_tag="s=A", advice_tag="nsu=urn:x;s=A")},
            "already written as areas.user",
        ),
        ({"areas": {f"a{n}": SMALL["areas"]["maker"] for n in range(501)}}, "the limit is 500"),
    ],
)
def test_an_error_names_the_key_the_value_and_the_rule(changes, message):
    with pytest.raises(InputError, match=r"^site\.toml: ") as error:
        small_site(**changes)
    assert message in str(error.value) and "\n" not in str(error.value)


def test_a_password_in_an_address_is_refused_and_not_repeated():
    with pytest.raises(InputError) as error:
        small_site(history={"url": "http://user:hunter2@127.0.0.1:8086", "bucket": "b"})
    assert "secrets go in files" in str(error.value) and "hunter2" not in str(error.value)


def key_paths(data, path=()):
    for key, value in data.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from key_paths(value, (*path, key))


JUNK = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates() | st.times(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=20)
@given(JUNK)
def test_any_value_at_any_key_is_taken_or_refused_in_one_line(value):
    base = merged(SMALL, {"opcua": OPCUA, **user(rate_tag="s=A")})
    for path in key_paths(base):
        change = value
        for key in reversed(path):
            change = {key: change}
        try:
            SiteFile.parse(merged(base, change), "site.toml")
        except InputError as error:
            assert "\n" not in str(error) and str(error).startswith("site.toml: ")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    original = case_path("monthly-site/site.toml")
    (tmp_path / "site.toml").write_bytes(original.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_site(tmp_path / "site.toml") == load_site(original)


def test_init_lists_what_it_writes_and_overwrites_nothing(tmp_path):
    listing = sitepilot("init", tmp_path / "new site").out.split("\n\n")[1]
    written = {file.name for file in (tmp_path / "new site").iterdir()}
    assert {line.split()[0] for line in listing.splitlines()} == written
    again = sitepilot("init", tmp_path / "new site")
    assert again.code == 2 and "already exists" in again.err


def test_run_names_the_tag_that_it_lacks(tmp_path):
    text = case_path("starter/site.toml").read_text().replace('rate_tag = "s=FI200.PV"', "")
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=r"areas\.penta\.rate_tag: every area needs one"):
        load_live_site(tmp_path / "site.toml")
