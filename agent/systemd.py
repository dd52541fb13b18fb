"""Telling systemd how the service is doing: one datagram a message, as sd_notify(3) describes."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    """Send lines such as "READY=1", if systemd listens. It never waits or raises."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        # systemd drops a message longer than a page, and with it any WATCHDOG=1 that it holds.
        data = message.encode(errors="replace")[:4000].decode(errors="ignore").encode()
        sender.sendto(data, "\0" + address[1:] if address[0] == "@" else address)


def watchdog_seconds() -> float | None:
    """The silence after which systemd ends this process, or None. Send "WATCHDOG=1" twice as often."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if not microseconds.isdecimal() or os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return None
    return int(microseconds) / 1e6 or None
