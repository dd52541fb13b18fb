"""The error of a server that cannot have its port."""

import errno
import os

from models.errors import SitepilotError


def cannot_listen(key: str, address: str, error: OSError) -> SitepilotError:
    if error.errno == errno.EADDRINUSE:
        cause = "the port is already in use; stop the program that has it, or choose another"
    else:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error.strerror or error)
    return SitepilotError(f'hmi.{key} = "{address}": cannot listen there: {cause}')
