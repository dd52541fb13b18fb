"""The forms in which points, texts and JSON are stored."""

import hashlib
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

POINT = np.dtype([("signal", "<i8"), ("time", "<i8"), ("value", "<f8"), ("status", "<u4")])
"""`value` is NaN where there is none. `status` is the OPC UA status code."""
Points = NDArray[np.void]
NO_POINTS: Points = np.empty(0, POINT)


def digest(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest()) >> 1


def signal_id(measurement: str, signal: str) -> int:
    """Follows from the names alone, so that points keep their meaning if the table of names is damaged."""
    return digest(f"{measurement}\n{signal}".encode(errors="replace"))


def squeeze(data: bytes) -> bytes:
    return zlib.compress(data, zlib.Z_BEST_SPEED)


def expand(data: Any) -> bytes | None:
    """The inverse of `squeeze`, or None if `data` is damaged."""
    try:
        return zlib.decompress(data) if isinstance(data, bytes) else None
    except zlib.error:
        return None


def pack_json(value: Any) -> bytes:
    return squeeze(json.dumps(value).encode())


def unpack_json(data: Any) -> Any:
    text = expand(data)
    return None if text is None else json.loads(text)


def pack_points(points: Points) -> bytes:
    """Times become differences, and like bytes are put together, which leaves zlib long runs."""
    points = points.copy()
    points["time"] = np.diff(points["time"], prepend=0)
    return squeeze(points.view(np.uint8).reshape(-1, POINT.itemsize).T.tobytes())


def unpack_points(data: Any) -> Points:
    """No points if `data` is damaged."""
    planes = np.frombuffer(expand(data) or b"", np.uint8).reshape(POINT.itemsize, -1)
    points = planes.T.copy().reshape(-1).view(POINT)
    points["time"] = points["time"].cumsum()
    return points


def latest_by_time(points: Points) -> Points:
    """One signal's points in order of time. Of two with one time the later one stays, as in InfluxDB."""
    times = points["time"]
    if (times[1:] > times[:-1]).all():
        return points
    points = points[np.argsort(times, kind="stable")]
    return points[np.append(points["time"][1:] != points["time"][:-1], True)]
