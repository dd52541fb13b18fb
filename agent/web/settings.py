"""The `[hmi]` table of a site file."""

from typing import Annotated, Literal

from agent.files.keys import address
from models.schema import Frozen


class HmiSettings(Frozen):
    http: str = "127.0.0.1:8080"
    opcua: Annotated[str, address("opc.tcp")] | None = None
    security: Literal["sign_and_encrypt", "none"] = "sign_and_encrypt"
