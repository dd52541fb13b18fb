"""The `[history]` table of a site file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agent.files.keys import SitePath, Tag, address
from models.schema import Frozen, Name, Problem

LONG_WEEKEND_HOURS = 87.0
"""From 17:00 on Friday to 08:00 on Tuesday."""


class HistorySettings(Frozen):
    url: Annotated[str, address("http", "https")] | None = None
    """The address of InfluxDB. Without it, the embedded store has the only copy."""
    bucket: Name | None = None
    """The bucket. On InfluxDB 1.x, `database` or `database/retention_policy`."""
    org: Name | None = None
    """The organisation, which InfluxDB 2.x requires."""
    token_file: SitePath | None = None
    """The file that holds the token. On InfluxDB 1.x it holds `user:password`."""
    ca_file: SitePath | None = None
    """PEM certificates to trust for https. By default the system's."""
    api: Literal["auto", "v1", "v2"] = "auto"
    """Which of InfluxDB's write APIs to use. "auto" goes by the server's version."""
    max_disk_mb: Annotated[float, Field(strict=True, ge=1, le=1e6)] = 2000
    """The largest size of the embedded store, in MB."""
    keep_days: Annotated[int, Field(strict=True, ge=1, le=36_500)] | None = None
    """Whole days to keep in the embedded store, besides today. By default as many as fit."""
    outage_hours: Annotated[float, Field(strict=True, ge=0, le=8000)] = LONG_WEEKEND_HOURS
    """The outage of InfluxDB that the store should hold. If it cannot, the agent warns."""
    tags: dict[Name, Tag] = {}
    """Further tags, by name. They are recorded as `tags.<name>`, and used for nothing else."""

    @property
    def max_bytes(self) -> int:
        return int(self.max_disk_mb * 1e6)

    @model_validator(mode="before")
    @classmethod
    def _refuse_secret(cls, data: object) -> object:
        # The usual message for an unknown key would repeat its value.
        for key in data if isinstance(data, dict) else ():
            if str(key).casefold() in ("token", "password", "secret"):
                raise Problem((key,), "unknown key; a secret goes in a file, named by token_file")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.url is None:
            for key in ("bucket", "org", "token_file", "ca_file"):
                if getattr(self, key) is not None:
                    raise Problem(("url",), f"this key is required when there is a {key}")
        elif self.bucket is None:
            raise Problem(("bucket",), "this key is required when there is a url")
        elif "?" in self.url or "#" in self.url:
            raise Problem(("url",), "must end before any ? or #; secrets go in token_file")
        return self
