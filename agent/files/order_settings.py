"""The `[orders]` table of a site file."""

from typing import Literal

from agent.files.keys import SitePath
from models.schema import Frozen


class OrderSettings(Frozen):
    file: SitePath | None = None
    """The file that the agent follows. Without it the table only says how order files are written."""
    contains: Literal["all", "open"] = "all"
    """Whether lines stay in the file once delivered ("all"), or shrink and go as they are ("open")."""
