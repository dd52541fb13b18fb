"""How long the link waits."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """In real seconds, whatever the speed of the plant's clock."""

    request: float = 5.0
    """For the answer to one call."""
    silence: float = 5.0
    """Without a tick from the server, after which the link counts as lost."""
    audit: float = 3.0
    """Between rounds that read quiet tags and try missing ones again."""
    retry: float = 2.0
    """The longest pause between attempts to connect."""
    login_retry: float = 60.0
    """The same after a refused login, since servers lock an account that is tried too often."""
    settle: float = 2.5
    """For a written value to show, as a DCS may take it over only at its next scan."""
    close: float = 1.0
    """For the server to acknowledge the end of a session."""
