"""The logins that the page and the OPC UA server share, kept as salted hashes in the state folder."""

import contextlib
import fcntl
import hashlib
import hmac
import os
import secrets
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field

from agent.files.text import read_json
from models.errors import InputError
from models.schema import Frozen, Name, nearest, shown

Role = Literal["operator", "viewer"]
SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 256
"""In characters."""
MOST_LOGINS = 1000
"""Far more than a site has operators. The file is read whole at each change."""
PASSES = 5
"""With scrypt's N = 2^14 and r = 8, one check takes 16 MB and about 0.2 s."""
_Hex = Annotated[str, Field(pattern="^([0-9a-f]{2})+$")]


def _scrypt(password: str, salt: str, passes: int) -> str:
    # Keyboards differ in how they compose accented letters.
    text = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(text, salt=bytes.fromhex(salt), n=2**14, r=8, p=passes, dklen=32).hex()


class Login(Frozen):
    role: Role
    salt: _Hex
    passes: Annotated[int, Field(ge=1, le=50)]
    scrypt: _Hex

    @classmethod
    def new(cls, password: str, role: Role) -> Self:
        salt = secrets.token_hex(16)
        return cls(role=role, salt=salt, passes=PASSES, scrypt=_scrypt(password, salt, PASSES))

    @classmethod
    def decoy(cls) -> Self:
        """Stands in for an unknown name, so that the time of a refusal does not tell which names exist."""
        return cls(role="viewer", salt="00", passes=PASSES, scrypt="00")

    def matches(self, password: str) -> bool:
        """Slow on purpose: keep it off the event loop."""
        return hmac.compare_digest(_scrypt(password, self.salt, self.passes), self.scrypt)


class _Stored(Frozen):
    format: Literal[1]
    logins: Annotated[dict[Name, Login], Field(max_length=MOST_LOGINS)]


class _Named(Frozen):
    name: Name


class LoginFile:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / "operators.json"

    def read(self) -> dict[str, Login]:
        if not self.path.exists():
            return {}
        return dict(_Stored.parse(read_json(self.path), str(self.path)).logins)

    def add(self, name: str, password: str, role: Role = "operator") -> bool:
        """Add a login, or replace the one of this name. Returns whether it is new."""
        _Named.parse({"name": name}, "the login")
        if ":" in name:
            raise InputError(f"the login: name = {shown(name)}: HTTP logins cannot carry a colon in the name")
        if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            raise InputError(f"the password must have {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
        login = Login.new(password, role)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._editing() as logins:
            new = name not in logins
            logins[name] = login
        return new

    def remove(self, name: str) -> None:
        if name not in (known := self.read()):
            raise InputError(f"{self.path}: no login is named {shown(name)}; {nearest(name, known)}")
        with self._editing() as logins:
            logins.pop(name, None)

    @contextlib.contextmanager
    def _editing(self) -> Iterator[dict[str, Login]]:
        """One editor at a time, and the agent sees either the old file or the new."""
        # Root may run this in a folder that the service can write, so follow no link planted there.
        flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW
        with os.fdopen(os.open(self.path.with_suffix(".lock"), flags, 0o600), "wb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._give_to_agent(lock.fileno())
            logins = self.read()
            yield logins
            text = _Stored.parse({"format": 1, "logins": logins}, str(self.path)).model_dump_json(indent=1)
            draft = self.path.with_suffix(".new")
            draft.unlink(missing_ok=True)
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                self._give_to_agent(file.fileno())
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)

    def _give_to_agent(self, descriptor: int) -> None:
        """Root edits the logins of a service that runs as the folder's owner."""
        if os.geteuid() == 0:
            folder = self.path.parent.stat()
            os.fchown(descriptor, folder.st_uid, folder.st_gid)
