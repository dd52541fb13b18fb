import pytest
import tomli_w

from agent.files.examples import examples_folder
from agent.files.site import load_live_site
from tests.support.grades import GRADES, UNSTEERED, graded_site, with_grades
from tests.support.programs import sitepilot
from tests.support.sites import MIDNIGHT, merged


def written(folder, changes):
    path = folder / "site.toml"
    path.write_text(tomli_w.dumps(merged(graded_site(folder, MIDNIGHT), changes)))
    return path


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            with_grades(write_setpoints=None),
            "advice_tags: these steer the reactor, so they need write_setpoints",
        ),
        (with_grades(advice_tags=None), "advice_tags: this key is required with write_setpoints"),
        (with_grades(valid_tag=None), "grades.valid_tag: this key is required"),
        (with_grades(**UNSTEERED), "grade_tag: this key or measurement_tags"),
        (with_grades(grade_tag="s=G"), "grade_tag: leave this key out"),
        (with_grades(advice_tags={"catalyst": None}), 'advice_tags: the input "catalyst" needs an entry'),
        (with_grades(measurement_tags={"densty": "s=D"}), 'did you mean "density"'),
        (with_grades(stock_tags={"6": None}), 'stock_tags: the product "6" needs an entry'),
        (with_grades(numbers={"1": 1}), 'numbers: the grade "2" needs an entry'),
        (with_grades(numbers={"1": 1, "2": 1}), "no two grades may share a number"),
        (with_grades(next_tag="s=FIC131.ADV"), "this node is already written"),
        (with_grades(first_slot="2027-03-28T02:30"), "this time does not exist in Europe/Stockholm"),
        (with_grades(model="absent.py"), "absent.py"),
        ({"areas": {"reactor": {"advice_tag": "s=R"}}}, "takes its rate from its grades"),
        ({"site": {"mass_unit": "drums"}}, "market tables are in kg"),
        ({"site": {"mass_unit": "kg"}}, "runs at 3290.88 kg/h, or 3290.88 in the site's unit"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, words):
    result = sitepilot("check", written(tmp_path, changes))
    assert result.code == 2 and words in " ".join(result.err.split())


def test_the_demo_site_is_valid_and_warns_that_its_model_is_the_built_in_one():
    result = sitepilot("check", examples_folder() / "demo-grades" / "site.toml")
    assert result.code == 0 and "may steer only the simulator" in result.err


def test_a_change_with_no_trajectory_is_refused(tmp_path):
    path, table = written(tmp_path, {}), tmp_path / "market" / "transitions.csv"
    table.write_text(table.read_text().replace("1.49466", "1.2"))
    assert "has no trajectory of 1.2 h" in " ".join(sitepilot("check", path).err.split())


def test_a_setpoint_may_be_read_back_from_the_node_that_is_written(tmp_path):
    site = load_live_site(written(tmp_path, with_grades(setpoint_tags={"hydrogen": "s=FIC132.ADV"}))).site
    outputs = {s.name.removeprefix(f"{GRADES}.") for s in site.signals() if s.output and s.multi_grade}
    inputs = {f"advice.{name}" for name in ("butylene", "hydrogen", "catalyst", "pressure")}
    assert outputs == {"valid", "present", "next", "hours_to_change", *inputs}


def test_a_model_file_that_hands_on_the_built_in_reactor_is_not_the_sites_own(tmp_path):
    (tmp_path / "model.py").write_text("from models.grades.polyethylene import REACTOR\n")
    (line,) = load_live_site(written(tmp_path, with_grades(model="model.py"))).multi_grades
    assert line.reactor.built_in
