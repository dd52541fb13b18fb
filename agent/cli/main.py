"""The entry point: turns errors into one message and an exit code."""

import io
import os
import sys

from models.errors import InputError, SitepilotError


def main() -> None:
    # Our matrices are small: more BLAS threads only cost memory and take cores from the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale cannot spell must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Loading the commands takes long enough for a Ctrl-C to land in it.
        from agent.cli.app import build_app

        build_app("".join(sys.argv[1:2]))(prog_name="sitepilot")
    except (SitepilotError, OSError) as error:
        print(f"sitepilot: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
