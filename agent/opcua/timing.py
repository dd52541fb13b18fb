"""How long the link waits."""

from dataclasses import dataclass
from typing import Self

from agent.files.settings.opcua import OpcuaSettings

HANDSHAKE_STEPS = 6
"""Writes that one publication may wait for: cuts, raises, flags, sequence, valid, and its clearing."""


@dataclass(frozen=True)
class Timing:
    """In real seconds, whatever the speed of the plant's clock."""

    silence: float = 5.0
    """Without a tick from the server, after which the link counts as lost. Also for its first greeting."""
    session: float = 30.0
    """For each step of opening a session, and for any call outside the handshake."""
    settle: float = 5.0
    """For a written value to show, as a DCS may take it over only at its next scan."""
    request: float = 10.0
    """For the answer to one call of the handshake."""
    first_values: float = 2.5
    """For a server to scan the tags that it has just been asked for."""
    probe: float = 1.0
    """Between reads of the server's state and ServiceLevel."""
    audit: float = 3.0
    """Between rounds that read quiet tags and try missing ones again."""
    retry: float = 2.0
    """The longest pause between attempts to connect."""
    login_retry: float = 60.0
    """The same after a refused login, since servers lock an account that is tried too often."""
    close: float = 1.0
    """For the server to acknowledge the end of a session."""
    partner: float = 3.0
    """At the start, for the slower server of a pair to show its health."""
    confirm: float = 2.0
    """For which the standby must be the healthier, before a server that still works is left."""
    standby_alarm: float = 10.0
    """Without a usable standby, before that is an alarm. A reconnection takes less."""

    @classmethod
    def of(cls, settings: OpcuaSettings) -> Self:
        return cls(
            silence=settings.silence_seconds,
            session=settings.connect_seconds,
            settle=settings.write_seconds,
            request=settings.silence_seconds + settings.write_seconds,
        )

    @property
    def handshake(self) -> float:
        """The longest that a publication takes on a server that keeps to these limits."""
        return HANDSHAKE_STEPS * (self.request + self.settle)
