"""The flow diagram's layout and the page's time zone handling, run on node."""

import json
import random
import shutil
import subprocess
from itertools import combinations, pairwise

import pytest

from agent.web.description import describe_site
from agent.web.server import STATIC
from tests.support.cases import case_site
from tests.support.programs import need

SIZE = {"width": 200, "height": 100, "gapX": 50, "gapY": 20}


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """Runs a script beside the page's modules, with `given` in scope, and returns its `result`."""
    node, folder = need("node", "nodejs"), tmp_path_factory.mktemp("page")
    shutil.copytree(STATIC, folder, dirs_exist_ok=True)
    (folder / "package.json").write_text('{"type": "module"}')

    def run(text, given=None):
        (folder / "test.js").write_text(
            f"const given = {json.dumps(given)};\n{text}\nconsole.log(JSON.stringify(result));"
        )
        return json.loads(subprocess.check_output([node, folder / "test.js"], timeout=60))

    return run


def tangled_site(seed):
    """With recycles, areas that use their own product, shared products, co-products and no product."""
    rng = random.Random(seed)
    products = [f"p{n}" for n in range(rng.randint(1, 25))]
    areas = [
        {
            "name": f"a{n}",
            "outputs": rng.sample(products, min(len(products), rng.choice([0, 1, 1, 1, 2, 3]))),
            "inputs": rng.sample(products, min(len(products), rng.randint(0, 3))),
        }
        for n in range(rng.randint(1, 25))
    ]
    return {"areas": areas, "products": [{"name": name} for name in products]}


def chain(length):
    areas = [
        {"name": f"a{n}", "outputs": [f"p{n}"], "inputs": [f"p{n - 1}"] if n else []} for n in range(length)
    ]
    return {"areas": areas, "products": [{"name": area["outputs"][0]} for area in areas]}


def lay_out(script, sites):
    text = f"""import {{ arrange, pipes }} from "./layout.js";
    const result = given.map(arrange).map((grid) => ({{
      columns: grid.columns, rows: grid.rows,
      pipes: pipes(grid, {json.dumps(SIZE)}).map((p) => ({{ ...p, unit: null, source: p.source.alone }})),
      units: grid.units.map(
        (u) => [u.name, u.column, u.row, u.slots.map((s) => s.area?.name ?? null), u.alone]),
    }}));"""
    return script(text, sites)


def box(column, row):
    return 50 + 250 * column, 20 + 120 * row, 250 + 250 * column, 120 + 120 * row


def test_no_box_covers_another_and_every_pipe_joins_the_right_two_without_crossing_any(script):
    sites = [tangled_site(seed) for seed in range(40)] + [chain(30)]
    for site, grid in zip(sites, lay_out(script, sites), strict=True):
        places = {}
        for name, column, row, slots, alone in grid["units"]:
            places |= {area or f"into {name}": (column, row + n) for n, area in enumerate(slots)}
            places |= {} if alone else {name: (column, row)}
        cells = [
            (column, row + n) for _, column, row, slots, _ in grid["units"] for n in range(len(slots) or 1)
        ]
        assert all(a != b for a, b in combinations(cells, 2))
        assert all(0 <= column < grid["columns"] and 0 <= row < grid["rows"] for column, row in cells)
        flows = [(product, area["name"], False) for area in site["areas"] for product in area["inputs"]]
        several = [area for area in site["areas"] if len(area["outputs"]) > 1]
        flows += [(product, area["name"], True) for area in several for product in area["outputs"]]
        assert sorted((pipe["product"], pipe["area"], pipe["source"]) for pipe in grid["pipes"]) == sorted(
            flows
        )
        boxes = [box(*cell) for cell in cells]
        for pipe in grid["pipes"]:
            ends = (
                (pipe["area"], f"into {pipe['product']}")
                if pipe["source"]
                else (pipe["product"], pipe["area"])
            )
            (source, target), points = (box(*places[end]) for end in ends), pipe["points"]
            assert points[0][0] == source[2] and source[1] < points[0][1] < source[3]
            assert points[-1][0] == target[0] and target[1] < points[-1][1] < target[3]
            for (x, y), (u, v) in pairwise(points):
                assert x == u or y == v
                assert not any(
                    min(x, u) < right and max(x, u) > left and min(y, v) < bottom and max(y, v) > top
                    for left, top, right, bottom in boxes
                )


def test_material_flows_to_the_right_and_a_long_chain_wraps(script):
    sixty = describe_site(case_site("site-60/site.toml")).model_dump()
    wide, long = lay_out(script, [sixty, chain(10)])
    assert all(pipe["points"][0][0] < pipe["points"][-1][0] for pipe in wide["pipes"])
    assert (long["columns"], long["rows"]) == (5, 2)


def test_times_are_the_sites_also_where_the_clocks_change(script):
    text = """import { app } from "./state.js";
    import { fromField, number, when } from "./format.js";
    app.site = { timezone: "Europe/Stockholm" };
    const at = (time, read) => ((app.status = { time }), read());
    const result = [
      at("2027-07-01T21:00Z", () => [when("2027-07-01T21:59Z"), when("2027-07-01T22:00Z")]),
      at("2027-10-31T00:00Z", () => fromField("2027-10-31T02:30")),
      at("2027-10-31T00:45Z", () => fromField("2027-10-31T02:30")),
      at("2027-03-28T00:00Z", () => [fromField("2027-03-28T02:30"), fromField("2027-03-28T03:30")]),
      [number(0.0123, 0.1), number(12345.6), number(-0.0001, 5), number(null)],
    ];"""
    assert script(text) == [
        ["23:59", "Fri 00:00"],
        "2027-10-31T00:30:00.000Z",
        "2027-10-31T01:30:00.000Z",
        ["2027-03-28T02:30", "2027-03-28T01:30:00.000Z"],
        ["0.012", "12\u202f346", "0.00", "\u2013"],
    ]
