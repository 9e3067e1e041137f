"""Tools that not every machine has. Their tests skip without them, except in CI, where none may be missed."""

import os
import shutil

import pytest


def missing(what):
    """Ends the test for lack of `what`."""
    if os.environ.get("PILOC_CI") == "1":
        pytest.fail(f"needs {what}, which .ci/run must provide", pytrace=False)
    pytest.skip(f"needs {what}")


def program(name):
    """The program's path."""
    return shutil.which(name) or missing(name)
