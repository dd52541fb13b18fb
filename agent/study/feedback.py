"""What the agent of a study learnt of its plant, as rows of tables."""

from typing import Any

from models.operation.feedback.status import FeedbackStatus

DEVIATIONS = 2
"""An estimate is shown with this many standard deviations, which hold the truth 19 times in 20."""
MOST_FIGURES = 40
"""The most corrected ones are shown. `--json` has them all."""


def feedback_tables(data: dict[str, Any]) -> list[tuple[str, list[str], list[list[Any]]]]:
    """Titles, headers and rows. There are none while the file has not been seen to be wrong."""
    status = FeedbackStatus.model_validate(data)
    if not status.failed_meters and all(figure.in_use == figure.in_file for figure in status.figures):
        return []
    by_change = sorted(status.figures, key=lambda f: -abs(f.in_use - f.in_file) / (f.deviation or 1.0))
    shown = {figure.key for figure in by_change[:MOST_FIGURES]}
    figures = [
        [f.key, f.in_file, f.in_plant, DEVIATIONS * f.deviation, f.in_use, "at its bound" * f.at_bound]
        for f in status.figures
        if f.key in shown
    ]
    some = f", {len(shown)} of {len(status.figures)} figures" if len(shown) < len(status.figures) else ""
    margins = [
        [name, kind, scale * amount]
        for kind, scale, table in (
            ("above its least rate", 1, status.margins.min_rates),
            ("from its tank's limits", 1, status.margins.tanks),
            ("of drift before its level is put right", 1, status.margins.deadbands),
            ("% of a short supply left unused", 100, status.margins.supplies),
        )
        for name, amount in table.items()
    ]
    meters = [[f"{name} has failed: {failure}."] for name, failure in status.failed_meters.items()]
    tables: list[tuple[str, list[str], list[list[Any]]]] = [
        (f"File against plant at the end{some}", ["Figure", "File", "Plant", "±", "In use", ""], figures),
        ("Margins at the end", ["Name", "Kind", "Margin"], margins),
        ("Meters", ["Finding"], [*meters, *([words] for words in status.missing_meters)]),
    ]
    return [table for table in tables if table[2]]
