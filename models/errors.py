"""The errors that reach a user as one message, with no traceback."""


class SitepilotError(Exception):
    """A failure whose message says all that the user needs. Commands exit with 1."""


class InputError(SitepilotError):
    """Bad input. The message names the file, key or line, value and rule. Commands exit with 2."""


class UnreadableError(InputError):
    """A file or folder that is missing, locked or out of reach, and that may be readable at the next try."""
