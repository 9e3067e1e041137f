"""The one error that means "the user can mend this". It lives in the lowest package so that all share it."""


class InputError(ValueError):
    """Bad input. The message names the file, the line or key, and the cure."""
