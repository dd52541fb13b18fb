"""The `[history]` table of a site file."""

from typing import Annotated

from agent.files.keys import SitePath, Tag, address
from models.schema import Frozen, Name


class HistorySettings(Frozen):
    url: Annotated[str, address("http", "https")] | None = None
    bucket: Name | None = None
    org: Name | None = None
    token_file: SitePath | None = None
    tags: dict[Name, Tag] = {}
    """Recorded as `tags.<name>`, and used for nothing else."""
