"""Standard output and standard error, for people to read."""

from rich.console import Console

# Markup is off so that users' text stays text. Style with rich.text.Text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)
