"""What the feedback makes of a flow meter while a demand cannot be met."""

import pytest

from models.days import HOUR
from models.operation.feedback.loop import Feedback
from models.operation.feedback.sample import PlantSample
from tests.support.works import START, boiler_house


def base_load(made, town):
    """The turbine makes all the steam, and the town takes it."""
    feedback = Feedback(boiler_house(), time_scale=0.0)
    rates = {"boiler": made, "spare": 0, "turbine": made, "letdown": 0, "reactor": 0}
    for n in range(36):
        meters = {"utilities.lp.flow": min(made, town) + n % 2 / 1000}
        feedback.observe(PlantSample(START + n * HOUR / 12, rates, meters=meters, series={"town": 8}))
    return feedback.added_to({"missing": {}})["corrections"].base_loads.get("lp", 0)


def test_a_shortage_is_not_taken_for_a_smaller_demand():
    assert base_load(made=6, town=8) == 0
    assert base_load(made=10, town=6) == pytest.approx(-2, abs=0.5)
