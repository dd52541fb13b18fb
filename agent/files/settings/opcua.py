"""The `[opcua]` table of a site file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from agent.files.keys import SitePath, Tag, address
from models.schema import ONE_OR_MANY, Flag, Frozen, NonNegative, Positive, Problem

_Endpoint = Annotated[str, address("opc.tcp")]


def _read_endpoints(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return TypeAdapter(_Endpoint).validate_python(value)
    endpoints = TypeAdapter(tuple[_Endpoint, ...]).validate_python(value)
    if len(endpoints) not in (1, 2) or len(set(endpoints)) < len(endpoints):
        raise ValueError("must be one address, or a list of the two different addresses of a redundant pair")
    return endpoints


Endpoints = Annotated[str | tuple[str, ...], BeforeValidator(_read_endpoints)]


class OpcuaSettings(Frozen):
    endpoint: Endpoints
    """The server, such as "opc.tcp://dcs:4840", or a list of the two servers of a redundant pair."""
    namespace: str | None = None
    """The namespace URI of node ids that name none."""
    security: Literal["sign_and_encrypt", "sign", "none"] = "sign_and_encrypt"
    """Whether messages are signed and encrypted, only signed, or neither."""
    user: Annotated[str, Field(min_length=1)] | None = None
    """The name to log in with. By default the login is anonymous."""
    password_file: SitePath | None = None
    """The file that holds the user's password."""
    user_certificate_file: SitePath | None = None
    """A certificate to log in with, in place of a user and a password."""
    user_key_file: SitePath | None = None
    """The key of that certificate."""
    sampling_ms: Annotated[int, Field(strict=True, ge=20, le=60_000)] = 500
    """How often the server samples each input, in milliseconds."""
    bad_input_seconds: Annotated[NonNegative, Field(le=86_400)] = 300.0
    """How long a bad input is bridged before the advice becomes invalid."""
    write_stops: Flag = False
    """True writes a stop or a restart at once, without waiting for an operator."""
    heartbeat_tag: Tag | None = None
    """Written: a counter that moves while the agent lives. Required with any `advice_tag`."""
    valid_tag: Tag | None = None
    """Written: true while the advice may be used. Required with any `advice_tag`."""
    sequence_tag: Tag | None = None
    """Written: a counter that moves when a new set of advice is complete."""
    alive_tag: Annotated[tuple[Tag, ...], ONE_OR_MANY] = ()
    """Read: one or more counters that controllers move, and that a gateway cannot move for them."""
    alive_seconds: Annotated[Positive, Field(le=3600)] = 30.0
    """How long an `alive_tag` may stand still."""
    use_service_level: Flag = True
    """False ignores the ServiceLevel by which the server reports its own health."""
    connect_seconds: Annotated[Positive, Field(le=300)] = 30.0
    """The wait for each step of opening a session."""
    write_seconds: Annotated[Positive, Field(le=60)] = 5.0
    """The wait for a written value to show."""
    silence_seconds: Annotated[Positive, Field(ge=1, le=60)] = 5.0
    """How long the server may send nothing before the link counts as lost."""

    @property
    def endpoints(self) -> tuple[str, ...]:
        return (self.endpoint,) if isinstance(self.endpoint, str) else self.endpoint

    @property
    def addresses(self) -> str:
        """For people to read."""
        return " and ".join(self.endpoints)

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
        return self

    @model_validator(mode="after")
    def _check_alive(self) -> Self:
        if "alive_seconds" in self.model_fields_set and not self.alive_tag:
            raise Problem(("alive_tag",), "this key is required with alive_seconds")
        if self.alive_tag and self.alive_seconds * 1000 < 2 * self.sampling_ms:
            rule = f"must be at least twice sampling_ms, which is {self.sampling_ms}"
            raise Problem(("alive_seconds",), rule, self.alive_seconds)
        return self
