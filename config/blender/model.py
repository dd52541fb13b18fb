"""A stirred blender that mixes an additive into a resin: the smallest useful reactor model. Constructed."""

from models.grades.plugin import Reactor, Variable

HOLD_UP = 2000.0  # kg


def equations(v):
    production = v["resin"] + v["additive"]
    return {
        "content": (100 * v["additive"] - production * v["content"]) / HOLD_UP,
        "production": production,
    }


REACTOR = Reactor(
    states={"content": Variable("%", typical=4, scale=2, noise=0.02)},
    inputs={
        "resin": Variable("kg/h", typical=900, scale=300, low=400, high=1000, bias=5),
        "additive": Variable("kg/h", typical=40, scale=30, low=0, high=100, bias=2),
    },
    outputs={"production": Variable("kg/h", typical=950, scale=300, noise=5)},
    equations=equations,
)
