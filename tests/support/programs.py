"""Running the sitepilot command and outside programs."""

import contextlib
import io
import os
import shutil
import socket
import subprocess
import sys
import time
from types import SimpleNamespace
from unittest import mock

import pytest

from agent.cli.main import main
from tests.support.cases import ROOT

SITEPILOT = [sys.executable, "-m", "agent"]
NODE_FOLDER = ROOT / "tests" / "node"
_handed_out = set()


def need(program, package):
    """The path of an outside program, or a skip that says what to install."""
    return shutil.which(program) or pytest.skip(f"{program} is missing: apt-get install {package}")


def need_node_opcua():
    node = need("node", "nodejs npm")
    if not (NODE_FOLDER / "node_modules" / "node-opcua").is_dir():
        pytest.skip("node-opcua is missing: run `npm install` in tests/node")
    return node


def free_port():
    """A loopback port below the range that outgoing connections take, so it stays free over a restart."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2), "big") % 22_000
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                _handed_out.add(port)
                return port


def wait_for(condition, seconds=30, what=None):
    """The first true result of `condition()`. The limit only ends a test that is stuck."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(0.05)
    return result


def sitepilot(*arguments):
    """Run a command in this process, which saves the imports. Returns `code`, `out` and `err`."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["sitepilot", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


@contextlib.contextmanager
def running(command, log, **options):
    """A process that writes to the file `log`, and that is ended on the way out."""
    with log.open("ab") as file:
        process = subprocess.Popen([*map(str, command)], stdout=file, stderr=subprocess.STDOUT, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
