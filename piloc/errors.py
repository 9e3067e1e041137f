"""The errors that programs catch. They live in the lowest package, so that all packages share them."""


class InputError(ValueError):
    """Bad input. The message names the file, the line or key, and the fix."""


class Refused(Exception):
    """The service would not carry out a command. The message says why."""


class Denied(ConnectionError):
    """The service answered, but did not let this client in."""
