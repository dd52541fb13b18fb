import pytest
import tomli_w

from agent.cycle.answers import Answers
from agent.files.site import load_multi_grades, load_site
from agent.grades.simulated import GradePlant
from agent.runtime.memory import Memory
from models.days import HOUR
from tests.support.grades import GRADES, UNSTEERED, graded_site
from tests.support.sites import MIDNIGHT, merged


def site_in(folder, changes=None, **grades):
    data = merged(graded_site(folder, MIDNIGHT, **grades), changes or {})
    (folder / "site.toml").write_text(tomli_w.dumps(data))
    return load_site(folder / "site.toml")


def test_a_line_with_no_model_follows_its_tables_and_ships_its_orders(tmp_path):
    plant = GradePlant(*load_multi_grades(site_in(tmp_path, **UNSTEERED, grade_tag="s=G")), None)
    advice = {f"{GRADES}.next": 2, f"{GRADES}.hours_to_change": 0}
    for quarter in range(12):
        plant.take(advice | {f"{GRADES}.valid": quarter >= 4})
        plant.step(MIDNIGHT + (quarter + 1) * HOUR / 4, 0.25, plant.rate)
    made = {"5": 120_000 + 3290.8, "6": 8000 + 1.5 * 3290.8, "2": 70_000 + 0.5 * 3290.8, "1": 60_000}
    assert {label: plant.stocks[label] for label in made} == pytest.approx(made, abs=1)
    plant.step(MIDNIGHT + 76 * HOUR, 0, 0)
    assert plant.stocks["1"] == 50_000 and not plant.deal("sale", "1", "1")


def test_the_dispatch_leaves_room_for_the_grade_until_the_area_is_its_own(tmp_path):
    work = {"area": "reactor", "start": (MIDNIGHT + 5 * HOUR).isoformat(), "end": "2027-01-05T00:00"}
    answers = Answers(site_in(tmp_path, {"maintenance": [work]}), Memory({}, None))
    answers.grade_rates["reactor"] = 3.29

    def hold(hours, rate):
        return answers.holds(MIDNIGHT + hours * HOUR, {"reactor": rate}, {}, {}).get("reactor")

    squeezed = hold(0, 2.5)
    assert (squeezed.low, squeezed.high, squeezed.hours) == (3.29, 3.29, 5)
    assert hold(0, 3.5).low == 3.5 and hold(0, 0) is None and hold(6, 3.29) is None
