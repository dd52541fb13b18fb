"""The site compiled into arrays."""

from models.network.compiled import Network
from models.network.tables import MOMENT, Array, Axis, Index, Mask, Position, Terms, vector, whole_steps

__all__ = [
    "MOMENT",
    "Array",
    "Axis",
    "Index",
    "Mask",
    "Network",
    "Position",
    "Terms",
    "vector",
    "whole_steps",
]
