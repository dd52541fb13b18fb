"""One self-contained HTML page from Plotly figures, tables and sentences.

Callers pass plain text everywhere, figures included: this module does the escaping.
"""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from models.errors import InputError

COLOURS = ("#1f5f8b", "#c2691c", "#4d8b57", "#8a5a9e", "#a83c3c", "#3a9ca6", "#7d6b3a", "#c06090", "#666666")
_AXIS = {"gridcolor": "#e4e4e4", "linecolor": "#999", "zeroline": False, "automargin": True}
_TEMPLATE = {
    "layout": {
        "colorway": COLOURS,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "margin": {"l": 60, "r": 20, "t": 40, "b": 40},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #f3f3f3; margin: 0 }
main { max-width: 1200px; margin: auto; padding: 16px 32px 48px; background: #fff; overflow-wrap: anywhere }
h1 { font-size: 26px; margin-bottom: 4px } .lead { color: #555; margin-top: 0 }
h2 { font-size: 19px; margin-top: 36px; border-bottom: 1px solid #ccc }
.table { overflow-x: auto; margin: 12px 0; overflow-wrap: normal } table { border-collapse: collapse }
th, td { padding: 4px 14px; border-bottom: 1px solid #e4e4e4; text-align: left }
th { border-bottom-color: #888 } .number { text-align: right; font-variant-numeric: tabular-nums }
"""
_DRAW = """
for (const data of document.querySelectorAll("script.figure")) {
  const figure = JSON.parse(data.textContent);
  Plotly.newPlot(data.previousElementSibling, figure.data, figure.layout,
    {responsive: true, displaylogo: false, modeBarButtonsToRemove: ["sendChartToCloud"]});
}
"""


def label(text: str) -> str:
    """Plain text in Plotly's markup. Callers need it only for text that they put in a hover template."""
    return html.escape(text, quote=False).replace("%{", "&#37;{").replace("\n", "<br>")


def number(value: float) -> str:
    """About four significant figures, with thousands separators and no exponent."""
    if not np.isfinite(value):
        return "-"
    if abs(value) < 1e-9:
        return "0"
    decimals = max(0, 3 - int(np.floor(np.log10(abs(value)))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def _escaped(value: Any, key: str = "") -> Any:
    if key.endswith(("template", "format")):
        return value
    if isinstance(value, str):
        return label(value)
    if isinstance(value, dict):
        return {name: _escaped(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU"):
        return [_escaped(item) for item in value]
    return value


def _cell(tag: str, value: object, right: bool) -> str:
    text = "-" if value is None else number(value) if isinstance(value, float) else str(value)
    opening = f'<{tag} class="number">' if right else f"<{tag}>"
    return f"{opening}{html.escape(text)}</{tag}>"


class Page:
    """Add parts from the top down, then `write`."""

    def __init__(self, title: str, lead: str = "") -> None:
        self._title = html.escape(title)
        self._parts = [f"<h1>{self._title}</h1>", f'<p class="lead">{html.escape(lead)}</p>']

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{html.escape(text)}</p>")

    def bullets(self, lines: Iterable[str]) -> None:
        self._parts.append("<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in lines) + "</ul>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Floats are rounded by `number`, None is a dash, and a column that holds numbers is set right."""
        body = list(rows)
        right = [any(isinstance(row[n], int | float) for row in body) for n in range(len(header))]
        lines = [
            "<tr>" + "".join(_cell(tag, *cell) for cell in zip(row, right, strict=True)) + "</tr>"
            for tag, row in [("th", header), *(("td", row) for row in body)]
        ]
        self._parts.append(f'<div class="table"><table>{"".join(lines)}</table></div>')

    def figure(self, figure: go.Figure, height: int = 360) -> None:
        """Every string in the figure is shown as it is, with "\\n" as a line break, apart from templates."""
        data = _escaped(figure.to_plotly_json())
        data["layout"]["template"] = _TEMPLATE
        height = data["layout"].setdefault("height", height)
        text = to_json_plotly(data).replace("<", "\\u003c")
        self._parts.append(
            f'<div style="height:{height}px"></div>'
            f'<script class="figure" type="application/json">{text}</script>'
        )

    def render(self) -> str:
        policy = (
            "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
        )
        return (
            f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{self._title}</title>'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<style>{_STYLE}</style></head><body><main>{''.join(self._parts)}</main>"
            f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script></body></html>"
        )

    def write(self, path: Path) -> None:
        try:
            path.write_text(self.render(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
