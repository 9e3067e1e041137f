"""Builds each package's C files into one plain shared library, which ctypes loads.

The kernels never include Python.h: Raspberry Pi OS Lite has gcc but not the Python headers.
"""

import os
import shutil
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

# No -march: a wheel must not need its builder's CPU. No fused multiply-add: ARM and x86 should agree.
FLAGS = ["-std=c99", "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"]
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wvla", "-pedantic"]
if os.environ.get("PILOC_WERROR"):
    WARNINGS.append("-Werror")


class BuildFromScratch(build):
    """A leftover build/ would keep modules that have moved, and kernels that look newer than their source."""

    def run(self) -> None:
        for folder in map(Path, (self.build_lib, self.build_temp)):
            if folder.parent == Path(self.build_base):
                shutil.rmtree(folder, ignore_errors=True)
        super().run()


class BuildKernels(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split("."))) + ".so"


class BuildWithSystemdFiles(build_py):
    """`piloc install` needs systemd/, which as a top-level package would clash with systemd's own."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("systemd", str(Path(self.build_lib, "robot", "systemd")))


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


def kernels(package: str) -> Extension:
    return Extension(
        f"{package}._kernels",
        sources=sorted(map(str, Path(package).rglob("*.c"))),
        depends=sorted(str(header) for folder in ("maps", package) for header in Path(folder).rglob("*.h")),
        include_dirs=["."],
        libraries=["m"],
        extra_compile_args=FLAGS + WARNINGS,
    )


setup(
    ext_modules=[kernels("maps"), kernels("estimator")],
    cmdclass={
        "build": BuildFromScratch,
        "build_ext": BuildKernels,
        "build_py": BuildWithSystemdFiles,
        "bdist_wheel": WheelForAnyPython,
    },
)
