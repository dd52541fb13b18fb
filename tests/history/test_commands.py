"""export, backup and bundle, with the store open."""

import asyncio
import csv
import io
import json
import shlex
import tomllib
from datetime import date

import pytest

from agent.events import Event
from agent.files.orders import read_orders
from agent.files.site import SiteFile, load_site
from agent.history import upkeep
from agent.history.reading import open_store
from models.dispatch.dispatcher import Dispatcher
from models.orders import OrderLine
from models.plan.solve import solve_plan
from models.state import State
from tests.support.history import SECOND, START_NS, at, feed, in_loop, read_back, running_store, until
from tests.support.programs import sitepilot

SITE = """# The password is hunter2
[site]
name = "North, \\"A\\""
timezone = "Europe/Stockholm"
[utilities.steam]
capacity = 30
[products.base]
margin = 1
max_sales = 20
tank = { min = 10, max = 100 }
level_tag = "s=SECRET.LI"
[products."=resin; fine"]
margin = 5
[areas.maker]
product = "base"
min_rate = 4
max_rate = 10
utilities = { steam = 1 }
[areas.user]
product = "=resin; fine"
min_rate = 2
max_rate = 5
inputs = { base = 1 }
utilities = { steam = 4 }
[plan]
horizon_days = 4
[orders]
file = "/srv/SECRET/orders.xlsx"
unit = "kg"
decimal_mark = ","
[opcua]
endpoint = "opc.tcp://SECRET.example:4840"
namespace = "urn:SECRET"
user = "SECRET"
password_file = "SECRET.txt"
"""
NOW = {"time": "2027-01-04T09:30:00.25Z", "rates": {"maker": 9.1, "user": 4.7}, "levels": {"base": 33.3}}
ORDERS = [
    OrderLine(date(2027, 1, 5), "=resin; fine", 1.234, "order", '=A,"1"'),
    OrderLine(date(2027, 1, 6), "=resin; fine", 400 / 3, "order", None),
    OrderLine(date(2027, 1, 6), "base", 2e-5, "forecast", "007"),
]


@pytest.fixture
def site_path(tmp_path):
    (path := tmp_path / "site.toml").write_text(SITE)
    return path


@pytest.fixture
def state(tmp_path):
    return tmp_path / "sitepilot-state"


def rows(result):
    assert result.code == 0, result.err
    return list(csv.reader(io.StringIO(result.out)))[1:]


@in_loop
async def test_export_chooses_by_time_signal_and_measurement(site_path, state, tmp_path):
    odd = 'tags.a[1], "b"'
    async with running_store(state) as store:
        store.sample(odd, START_NS + 1000, -0.1, 0)
        store.sample(odd, START_NS + 3600 * SECOND, None, 0x80000000)
        store.sample("tags.a1", START_NS, 1e-7, 0)
        store.record("advice", "areas.maker.rate", START_NS, 8)
        store.event(Event(at(1), "operator", '=1+1, "two"\nlines', "@Åsa"))
        await store.flush()
        assert sitepilot("export", site_path).out == (
            "time,measurement,signal,value,status\n"
            "2027-01-04T00:00:00.000000Z,advice,areas.maker.rate,8.0,\n"
            "2027-01-04T00:00:00.000000Z,process,tags.a1,1e-07,0\n"
            '2027-01-04T00:00:00.000001Z,process,"tags.a[1], ""b""",-0.1,0\n'
            '2027-01-04T01:00:00.000000Z,process,"tags.a[1], ""b""",,2147483648\n'
        )
        assert [row[2] for row in rows(sitepilot("export", site_path, "--signal", "tags.a[1]*"))] == [odd] * 2
        assert len(rows(sitepilot("export", site_path, "--to", "2027-01-04T02:00"))) == 3  # 01:00 UTC
        assert len(rows(sitepilot("export", site_path, "--from", "2027-01-04T02:00"))) == 1
        assert (
            len(rows(sitepilot("export", site_path, "--measurement", "advice", "--from", "2027-01-04"))) == 1
        )
        assert (
            sitepilot("export", site_path, "--measurement", "events", "--output", tmp_path / "e.csv").code
            == 0
        )
    assert list(csv.reader(io.StringIO((tmp_path / "e.csv").read_text())))[1:] == [
        ["2027-01-04T00:00:01.000000Z", "operator", "'@Åsa", '\'=1+1, "two"\nlines']
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("export --signal tags.t11 --output old.csv", 'no such signal; did you mean "tags.t1"'),
        ("export --from yesterday", '--from = "yesterday": must be a date and time'),
        ("export --from 2027-10-31T02:30", "comes twice in Europe/Stockholm"),
        ("export --from 2027-02-01 --to 2027-01-01", "must be after --from"),
        ("export --output sitepilot-state/store.db", "nor lie in the state folder"),
        ("export --output absent/a.csv", "cannot be written"),
        ("export --state-dir absent", "there is no store here"),
        ("backup old.csv", "exists already"),
        ("backup sitepilot-state/copy", "must lie outside"),
        ("backup copy --state-dir absent", "there is no store here"),
        ("bundle case", "no dispatch is saved"),
        ("bundle case --id 7", "no saved solve has this id"),
        ("bundle", "give either a FOLDER"),
    ],
)
@in_loop
async def test_bad_input_gets_one_message_and_changes_nothing(
    site_path, state, monkeypatch, arguments, message
):
    async with running_store(state) as store:
        feed(store, 0, 2)
    monkeypatch.chdir(folder := site_path.parent)
    (folder / "old.csv").write_text("kept")
    before = sorted(folder.rglob("*"))
    command, *options = arguments.split()
    result = sitepilot(command, site_path, *options)
    assert result.code == 2 and message in result.err and result.err.count("\n") == 1
    assert sorted(folder.rglob("*")) == before and (folder / "old.csv").read_text() == "kept"


@in_loop
async def test_backup_and_export_are_consistent_while_the_store_writes_and_folds(
    site_path, state, tmp_path, monkeypatch
):
    monkeypatch.setattr(upkeep, "FOLD_POINTS", 100)
    samples, copy = {}, tmp_path / "copy"

    async def write(store):
        while True:
            samples.update(feed(store, len(samples), 20))
            store.put("count", len(samples))
            await store.flush()

    async with running_store(state) as store:
        (state / "certificates" / "trusted").mkdir(parents=True)
        for name in ("operators.json", "certificates/client.key", "certificates/trusted/a.der"):
            (state / name).write_text(name)
        writing = asyncio.create_task(write(store))
        await until(lambda: store.counts()["stored"] > 500)
        stored = store.counts()["stored"]
        exported = await asyncio.to_thread(read_back, state)
        assert (await asyncio.to_thread(sitepilot, "backup", site_path, copy)).code == 0
        writing.cancel()
    assert dict(list(samples.items())[:stored]).items() <= exported.items() <= samples.items()
    assert {path.name for path in copy.iterdir()} == {
        "store.db",
        "site.toml",
        "operators.json",
        "certificates",
    }
    assert (copy / "certificates/trusted/a.der").exists() and copy.stat().st_mode & 0o777 == 0o700
    async with running_store(copy) as restored:
        assert restored.get("count") >= stored and restored.alarms() == {}
        assert read_back(copy) == dict(list(samples.items())[: restored.get("count")])


@in_loop
async def test_a_damaged_store_is_not_passed_off_as_a_backup(site_path, state, tmp_path):
    async with running_store(state) as store:
        feed(store, 0, 5000)
    content = (state / "store.db").read_bytes()
    (state / "store.db").write_bytes(content[:-16_384] + bytes(16_384))
    result = sitepilot("backup", site_path, tmp_path / "copy")
    assert result.code == 1 and "damaged" in result.err and not (tmp_path / "copy").exists()


@in_loop
async def test_a_bundle_reproduces_its_solve_and_holds_no_secret(site_path, state, tmp_path, monkeypatch):
    site = load_site(site_path)
    dip = {"utilities": {"steam": [0.6, 0.6, 1]}, "holds": {"maker": {"low": 8, "high": 9, "hours": 2}}}
    now = State.parse(NOW | dip, "state", site=site)
    later = State.parse(NOW | {"time": "2027-01-04T10:30Z"}, "state", site=site)
    dispatcher = Dispatcher(site)
    async with running_store(state) as store:
        store.save_solve("plan", now.time, now, ORDERS, solve_plan(site, now, ORDERS), SITE)
        for moment in (now, later):
            store.save_solve("dispatch", moment.time, moment, None, dispatcher.solve(moment), SITE)
        await store.flush()
        site_path.write_text(
            SITE.replace("capacity = 30", "capacity = 99")
        )  # the bundle has the site as it was
        listed = sitepilot("bundle", site_path, "--list").out.splitlines()[1:]
        assert [line.split()[1] for line in listed] == [
            "2027-01-04T11:30:00+01:00",
            "2027-01-04T10:30:00+01:00",
        ]
        choices = {
            "plan": ["--plan"],
            "at": ["--at", "2027-01-04T10:30"],
            "id": ["--id", listed[1].split()[0]],
        }
        for name, options in choices.items():
            assert sitepilot("bundle", site_path, tmp_path / name, *options).code == 0
    assert (tmp_path / "at/state.json").read_text() == (tmp_path / "id/state.json").read_text()
    for name, series in (("plan", "production"), ("at", "rates")):
        monkeypatch.chdir(folder := tmp_path / name)
        texts = {path.name: path.read_text() for path in folder.iterdir()}
        assert not any(secret in text for text in texts.values() for secret in ("SECRET", "hunter2"))
        assert State.parse(json.loads(texts["state.json"]), "state", site=site) == now
        again = sitepilot(*shlex.split(json.loads(texts["bundle.json"])["command"])[1:])
        assert again.code == 0, again.err
        result, saved = json.loads(again.out), json.loads(texts["result.json"])
        assert result["objective"] == pytest.approx(saved["objective"], rel=1e-6)
        assert result[series] == {
            area: pytest.approx(values, abs=1e-4) for area, values in saved[series].items()
        }
    lines = read_orders(tmp_path / "plan/orders.csv", load_site(tmp_path / "plan/site.toml")).lines
    assert [line._replace(line=0) for line in lines] == ORDERS


@in_loop
async def test_saved_solves_are_bounded_and_share_their_texts(state, monkeypatch):
    monkeypatch.setattr(upkeep, "MOST_SOLVES", 5)
    now = State.parse(NOW, "state", site=SiteFile.parse(tomllib.loads(SITE), "site"))

    def stored(table):
        with open_store(state) as db:
            return db.execute(f"SELECT count() FROM {table}").fetchone()[0]

    async with running_store(state) as store:
        for text in (SITE, SITE + "\n"):
            for _ in range(8):
                store.save_solve("plan", now.time, now, list(ORDERS), now, text)
            await store.flush()
            await until(lambda: store.counts()["solves"] == 5)
            assert (stored("solves"), stored("texts")) == (5, 2)
