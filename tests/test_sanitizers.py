"""Every test marked `kernel` runs again, on a copy built with AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests import needs
from tests.compiling import PACKAGES, ROOT, build, run, sources

MARK = b"pytest.mark." + b"kernel"  # in halves, so that this file does not match
SANITIZE = ["-O1", "-g1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
# Asks for one answer more than there is room for.
OVERRUN = """
import numpy as np
from maps import field, grid
plain = field.DistanceField(grid.OccupancyGrid(np.zeros((1, 1), np.int8), 1.0))
points, out = np.zeros((501, 2)), np.zeros(500)
field._distances_at(plain.address, points.ctypes.data, 501, out.ctypes.data)
"""


def runtime_library(gcc, name):
    path = Path(run(gcc, f"-print-file-name={name}").strip())
    return path if path.is_absolute() else needs.missing(f"gcc's {name}")


def test_kernels_are_clean_under_the_sanitizers(tmp_path):
    gcc = needs.program("gcc")
    preload = " ".join(str(runtime_library(gcc, name)) for name in ("libasan.so", "libubsan.so"))
    for folder in (*PACKAGES, "drivers", "robot", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.so"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for package in PACKAGES:
        files, library = sources(package, root=tmp_path), tmp_path / package / "_kernels.so"
        build(gcc, files, library, "-shared", "-fPIC", *SANITIZE, root=tmp_path)
    # Python does not free everything at exit, and the kernels allocate nothing.
    env = os.environ | {"LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONPATH": str(tmp_path)}
    options = {"cwd": tmp_path, "env": env}

    overrun = subprocess.run([sys.executable, "-c", OVERRUN], capture_output=True, text=True, **options)
    assert "heap-buffer-overflow" in overrun.stderr, "the sanitized copy is not the one in use"

    # Naming the files saves importing all the others.
    files = [path for path in sorted(tmp_path.glob("tests/**/test_*.py")) if MARK in path.read_bytes()]
    assert files
    run(
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-m",
        "kernel",
        "--capture=sys",
        "--assert=plain",
        *files,
        **options,
    )
