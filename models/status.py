"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"
    """The best answer found in the time allowed."""
    RELAXED = "relaxed"
    """No answer keeps every limit. The warnings say which gave way."""
