"""The errors that programs catch. They live in the lowest package, so that all packages share them."""


class InputError(ValueError):
    """Bad input. The message names the file, the line or key, and the fix."""


class Refused(Exception):
    """The service refused a command. The message gives the reason."""


class Denied(ConnectionError):
    """The service answered, but denied this client access."""
