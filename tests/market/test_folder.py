"""Market folders and the command."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

from agent.files.market import load_market
from models.errors import InputError
from models.grades.market.replay import replay
from tests.support.market import HDPE, decisions_in, hdpe
from tests.support.orders import save_workbook
from tests.support.programs import sitepilot

ODD = "<b>[red]x"
SMALL = {
    "rates": f"grade,production_kg_h,feed_kg_h\nA,10,10\n{ODD},10,10\n",
    "transitions": "from,to,mode,hours,on_spec_from_kg,on_spec_to_kg,off_spec_kg,feed_kg\n"
    f"A,{ODD},1,5,0,0,50,50\n",
    "products": "product,min_kg,max_kg,initial_kg,final_min_kg,end_value_per_kg\n"
    f"A,0,900,0,0,1.1\n{ODD},0,900,0,0,1\noff,0,900,0,0,0\n",
    "raw_materials": "material,min_kg,max_kg,initial_kg,final_min_kg,end_value_per_kg\n"
    "feed,0,900,500,0,0.5\n",
    "sales": f"product,sale,amount_kg,price_per_kg,slots,is_order\n{ODD},1,200,3,4-5,no\n",
    "purchases": "material,purchase,amount_kg,price_per_kg,slots,is_order\n",
    "parameters": "name,value\nslot_hours,10\nhorizon,5\ninitial_grade,a\n",
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(HDPE, tmp_path / "hdpe")


@pytest.fixture
def small(tmp_path):
    for name, text in SMALL.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_tables_as_spreadsheets_save_them(folder):
    edit(folder / "sales.csv", "8 9 10 11 12", "8-12")
    edit(folder / "sales.csv", "300000", "300000 kg")
    for path in folder.glob("*.csv"):
        header, *rows = csv.reader(path.read_text().splitlines())
        path.unlink()
        if path.stem == "rates":
            save_workbook(
                folder / "Rates.xlsx", Sheet=[header, *([float(cell) for cell in row] for row in rows)]
            )
            continue
        lines = ["Export", ";".join(header).upper().replace("_", " "), *(";".join(row) for row in rows)]
        path.write_text("\r\n".join(lines).replace(".", ","), encoding="utf-16")
    assert load_market(folder) == hdpe()


def test_the_plants_tables_may_lie_elsewhere(folder, tmp_path):
    for name in ("rates.csv", "transitions.csv"):
        (folder / name).rename(tmp_path / name)
    assert load_market(folder, plant=tmp_path) == hdpe()
    with pytest.raises(InputError, match=r"rates\.csv .* is missing"):
        load_market(folder)


@pytest.mark.parametrize(
    ("table", "old", "new", "named"),
    [
        ("sales", "1,1,300000", "9,1,300000", 'line 2: product = "9"'),
        ("sales", "1,2,150000", "1,1,150000", "repeats line 2"),
        ("sales", "300000", "-300000", "negative"),
        ("sales", "0.7,8,1", "0.7,81,1", "1 to the horizon"),
        ("sales", "0.7,8,1", '0.7,"8,15",1', "spaces between"),
        ("sales", "0.7,8,1", "0.7,8,2", "is_order"),
        ("purchases", "15 22", "80", "never arrive"),
        ("transitions", "1,2,1,5.0", "1,2,1,12.5", "slot_hours"),
        ("transitions", "1,2,1,", "1,1,1,", "another grade"),
        ("transitions", "1,2,1,", "1,2,0,", "whole number"),
        ("transitions", "1,2,2,", "1,2,1,", "repeats line 2"),
        ("raw_materials", "hydrogen", "Production", "two things"),
        ("rates", "hydrogen_kg_h", "h2", "hydrogen_kg_h"),
        ("rates", "5,3250,3247,35,0.31\n", "", 'grade = "5"'),
        ("products", "6,off_spec,0,5000000,22000,0,0.33\n", "", "off-spec"),
        ("products", "0,5000000", "6000000,5000000", "above max_kg"),
        ("parameters", "horizon,80", "horizon,5000", "from 2 to 1000"),
        ("parameters", "horizon,80\n", "", "horizon is required"),
        ("parameters", "horizon,80", "horizons,80", 'did you mean "horizon"'),
        ("parameters", "initial_cash,0", "initial_cash,", "initial_cash"),
        ("parameters", "0.0001", "5", "fraction"),
        ("parameters", "initial_grade,1", "initial_grade,6", "line 5"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(folder, table, old, new, named):
    edit(folder / f"{table}.csv", old, new)
    done = sitepilot("grades", "schedule", folder)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert named in done.err


@pytest.mark.parametrize(
    "option", [("--time-limit", "nan"), ("--decimal-mark", ";"), ("--report", "none/a.html")]
)
def test_a_bad_option_is_refused_before_the_solve(option):
    done = sitepilot("grades", "schedule", HDPE, *option)
    assert done.code == 2 and option[0] in done.err


def test_json(small):
    """Two slots of the second grade make the 200 kg; the first runs as long as it can before that."""
    result = json.loads(sitepilot("grades", "schedule", small, "--json").out)
    assert (result["status"], result["grades"], result["modes"]) == (
        "optimal",
        ["A", "A", ODD, ODD, ODD],
        [0, 1, 0, 0],
    )
    assert (result["sales"], result["purchases"], result["unmet"]) == ([[ODD, 1, 5]], [], [])
    assert result["objective"] == pytest.approx(200 * 3 + 150 * 1.1 + 100 * 0.5)
    assert replay(load_market(small), decisions_in(result)).objective == result["objective"]


def test_tables_and_page_keep_names_as_text(small):
    done = sitepilot("grades", "schedule", small, "--report", small / "page.html")
    assert ODD in done.out and "worth 815.00" in done.out and "This is the optimum" in done.out
    page = (small / "page.html").read_text()
    assert ODD not in page and "&lt;b&gt;[red]x" in page and page.count('class="figure"') == 3


def test_the_agents_side_imports_no_solver():
    modules = "agent.files.market, models.grades.market.advance, models.grades.market.replay"
    heavy = {"pyomo", "highspy", "scipy", "openpyxl"}
    check = f"import sys, {modules}; sys.exit(bool({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
