"""Secrets, which stay in files of their own and out of site files, logs and bundles."""

import os
from pathlib import Path

from agent.files.text import read_text
from models.errors import InputError


def secret_path(path: Path) -> Path:
    """Where to read a secret: the systemd credential with this file's name if there is one, else `path`."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, path.name) if folder and Path(folder, path.name).is_file() else path


def read_secret(path: Path) -> str:
    path = secret_path(path)
    secret = read_text(path).strip("\n")
    if not secret or "\n" in secret:
        raise InputError(f"{path}: must hold the secret alone, on one line")
    return secret
