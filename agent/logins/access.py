"""Who is who: checks passwords, limits attempts and remembers the page's logins."""

import asyncio
import functools
import hmac
import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from agent.logins.file import LONGEST_PASSWORD, Login, LoginFile, Role
from models.errors import InputError, SitepilotError
from models.schema import shown

log = logging.getLogger(__name__)

ATTEMPT_SECONDS = 300
"""How long a failed login counts against its address."""
ATTEMPTS_PER_NAME, ATTEMPTS_PER_ADDRESS = 5, 20
"""Failures allowed in that time: enough for slips of the hand, too few for guessing."""
MOST_WAITING = 16
"""Passwords that may queue for their slow check, which keeps the wait to a few seconds."""
MOST_SESSIONS_PER_NAME = 50
"""Beyond this the oldest session ends, so that a script which logs in often cannot fill the memory."""
SESSION_SECONDS = 13 * 3600
"""A long shift and its handover. After that the login may still read, so that a wall display stays up."""


class WrongLogin(SitepilotError):
    pass


class TooManyAttempts(SitepilotError):
    pass


@dataclass(frozen=True)
class ProvenLogin:
    name: str
    login: Login
    since: float


class Access:
    """The login file is looked at on every use, so a change to it takes effect at once."""

    def __init__(self, state_dir: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._file, self._clock = LoginFile(state_dir), clock
        self._logins: dict[str, Login] = {}
        self._version: object = None
        self._failures: dict[str, list[tuple[float, str]]] = {}
        self._sessions: dict[str, ProvenLogin] = {}
        self._proven: dict[str, bytes] = {}
        self._key = secrets.token_bytes(32)
        self._waiting = 0
        self._one_at_a_time = asyncio.Lock()

    def logins(self) -> dict[str, Login]:
        try:
            found = self._file.path.stat()
        except OSError:
            self._version, self._logins = None, {}
            return self._logins
        version = (found.st_ino, found.st_ctime_ns, found.st_size)
        if version != self._version:
            self._version, self._logins = version, {}
            try:
                self._logins = self._file.read()
            except InputError as error:
                log.error("Nobody can log in: %s", error)
        return self._logins

    def role(self, identity: ProvenLogin | None) -> Role | None:
        """None once the login has been removed or replaced."""
        if identity is None or self.logins().get(identity.name) != identity.login:
            return None
        return identity.login.role

    async def verify(self, name: str, password: str, address: str) -> ProvenLogin:
        """Raises WrongLogin or TooManyAttempts."""
        name, password = name[:100], password[: LONGEST_PASSWORD + 1]
        login = self.logins().get(name) or Login.decoy()
        self._check_attempts(name, address)
        # Scrapers send their password with every request, and should not cost a slow hash each time.
        proof = hmac.digest(self._key, f"{login.scrypt}:{password}".encode(errors="replace"), "sha256")
        if not hmac.compare_digest(self._proven.get(name, b""), proof):
            await self._prove(login, name, password, address)
            self._proven[name] = proof
        return ProvenLogin(name, login, self._clock())

    async def _prove(self, login: Login, name: str, password: str, address: str) -> None:
        if self._waiting >= MOST_WAITING:
            raise TooManyAttempts("Too many logins are being checked. Try again in a moment.")
        self._waiting += 1
        try:
            async with self._one_at_a_time:
                # Guesses sent side by side all pass the first check before any of them has failed.
                self._check_attempts(name, address)
                attempt = (self._clock(), name)
                self._failures.setdefault(address, []).append(attempt)
                if not await asyncio.to_thread(login.matches, password):
                    log.warning("Refused a login as %s from %s", shown(name), address)
                    raise WrongLogin("The name or the password is wrong.")
                self._failures[address] = [one for one in self._failures.get(address, []) if one[1] != name]
        finally:
            self._waiting -= 1

    def _check_attempts(self, name: str, address: str) -> None:
        """Counted by address, so that a stranger elsewhere cannot lock the control room out."""
        oldest = self._clock() - ATTEMPT_SECONDS
        self._failures = {
            key: recent
            for key, attempts in self._failures.items()
            if (recent := [attempt for attempt in attempts if attempt[0] > oldest])
        }
        names = [tried for _, tried in self._failures.get(address, [])]
        if len(names) >= ATTEMPTS_PER_ADDRESS or names.count(name) >= ATTEMPTS_PER_NAME:
            raise TooManyAttempts(f"Too many failed logins. Wait {ATTEMPT_SECONDS // 60} minutes.")

    def open_session(self, identity: ProvenLogin) -> str:
        own = [token for token, other in self._sessions.items() if other.name == identity.name]
        for token in own[: 1 - MOST_SESSIONS_PER_NAME]:
            del self._sessions[token]
        token = secrets.token_urlsafe(32)
        self._sessions[token] = identity
        return token

    def session(self, token: str) -> tuple[str, Role] | None:
        identity = self._sessions.get(token)
        role = self.role(identity)
        if identity is None or role is None:
            return None
        return identity.name, role if self._clock() - identity.since < SESSION_SECONDS else "viewer"

    def close_session(self, token: str) -> None:
        self._sessions.pop(token, None)


@functools.lru_cache(maxsize=1)
def _access(state_dir: Path, loop: asyncio.AbstractEventLoop) -> Access:
    return Access(state_dir)


def shared_access(state_dir: Path) -> Access:
    """One for both servers, so that they count attempts together, and logins outlast a reload."""
    return _access(state_dir.absolute(), asyncio.get_running_loop())
