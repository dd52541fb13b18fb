"""The `[opcua]` table of a site file."""

from typing import Annotated, Literal

from pydantic import Field

from agent.files.keys import Tag, address
from models.schema import Flag, Frozen, NonNegative


class OpcuaSettings(Frozen):
    endpoint: Annotated[str, address("opc.tcp")]
    namespace: str | None = None
    security: Literal["sign_and_encrypt", "none"] = "sign_and_encrypt"
    sampling_ms: Annotated[int, Field(strict=True, ge=20, le=60_000)] = 500
    bad_input_seconds: Annotated[NonNegative, Field(le=86_400)] = 300.0
    write_stops: Flag = False
    heartbeat_tag: Tag | None = None
    valid_tag: Tag | None = None
    sequence_tag: Tag | None = None
