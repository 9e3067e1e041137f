"""A package's public names, imported when first used, since start-up is slow on a Pi."""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def on_demand(package: str, *modules: str) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name of the package's `__all__` in the first module with it."""

    def find(name: str) -> Any:
        if name in sys.modules[package].__all__:
            for module in modules:
                names = vars(importlib.import_module(module))
                if name in names:
                    return names[name]
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
