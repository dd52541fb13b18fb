"""The `[opcua]` table of a site file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agent.files.keys import SitePath, Tag, address
from models.schema import Flag, Frozen, NonNegative, Problem


class OpcuaSettings(Frozen):
    endpoint: Annotated[str, address("opc.tcp")]
    namespace: str | None = None
    security: Literal["sign_and_encrypt", "none"] = "sign_and_encrypt"
    user: Annotated[str, Field(min_length=1)] | None = None
    password_file: SitePath | None = None
    user_certificate_file: SitePath | None = None
    user_key_file: SitePath | None = None
    sampling_ms: Annotated[int, Field(strict=True, ge=20, le=60_000)] = 500
    bad_input_seconds: Annotated[NonNegative, Field(le=86_400)] = 300.0
    write_stops: Flag = False
    heartbeat_tag: Tag | None = None
    valid_tag: Tag | None = None
    sequence_tag: Tag | None = None

    @property
    def addresses(self) -> str:
        """For people to read."""
        return self.endpoint

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, data: object) -> object:
        # The usual message for an unknown key would repeat its value.
        for key in data if isinstance(data, dict) else ():
            if str(key).casefold().startswith(("pass", "pwd")) and key != "password_file":
                raise Problem((key,), "unknown key; a password goes in a file, named by password_file")
        return data

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        for pair in (("user", "password_file"), ("user_certificate_file", "user_key_file")):
            for given, needed in (pair, pair[::-1]):
                if getattr(self, given) is not None and getattr(self, needed) is None:
                    raise Problem((needed,), f"this key is required with {given}")
        if self.user and self.user_certificate_file:
            raise Problem(("user",), "log in either as a user or with user_certificate_file", self.user)
        if self.security == "none" and (self.user or self.user_certificate_file):
            raise Problem(("security",), 'a login needs "sign_and_encrypt" to stay secret', self.security)
        return self
