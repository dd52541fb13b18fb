"""The example reactors, and a plant to close the grade controller's loop on."""

from functools import cache

import numpy as np

from agent.files.examples import examples_folder
from agent.files.grades.reactor import load_model, load_recipes, load_specification

REACTOR_FOLDER, BLENDER_FOLDER = examples_folder() / "reactor", examples_folder() / "blender"


@cache
def polyethylene():
    """The built-in model and its shipped trajectories."""
    return load_model(None), load_recipes(REACTOR_FOLDER)


@cache
def blender():
    """The second model and its trajectories, optimised here."""
    from models.grades.optimise import optimise

    dynamics = load_model(BLENDER_FOLDER / "model.py")
    return dynamics, optimise(dynamics, load_specification(BLENDER_FOLDER, dynamics))


def close_loop(
    controller, memory, plant, steps, model=None, biases=None, tamper=lambda step, readings: readings
):
    """The plant's values after each step, and the controller's moves. Measurements have no noise."""
    model, rows, moves = model or controller.dynamics, [], []
    for step in range(steps):
        move = controller.step(memory, tamper(step, {name: plant[name] for name in controller.measured}))
        real = {name: value + (biases or {}).get(name, 0) for name, value in move.inputs.items()}
        memory, plant = move.memory, model.step(plant, real, model.reactor.step_hours)
        rows.append(plant)
        moves.append(move)
    return {name: np.array([row[name] for row in rows]) for name in plant}, moves
