"""The kernels, cross-compiled and run under qemu, give this machine's answers. It says nothing of speed."""

import re

import numpy as np
import pytest

from tests import needs
from tests.compiling import PACKAGES, ROOT, build, run, sources

DRIVER = ROOT / "tests" / "every_kernel.c"
ARMV7 = ["-march=armv7-a", "-mfloat-abi=hard"]
TARGETS = {
    "aarch64": ("aarch64-linux-gnu-gcc", [], "qemu-aarch64", "cortex-a53"),
    "armv7": ("arm-linux-gnueabihf-gcc", [*ARMV7, "-mfpu=vfpv3-d16"], "qemu-arm", "cortex-a7"),
    "armv7-neon": ("arm-linux-gnueabihf-gcc", [*ARMV7, "-mfpu=neon-vfpv4"], "qemu-arm", "cortex-a7"),
}


def answers(folder, compiler, flags=(), emulator=()):
    """The numbers that the driver prints, by kernel."""
    text = DRIVER.read_text("utf-8")
    files = [path for path in sources(*PACKAGES) if f'#include "{path.relative_to(ROOT)}"' not in text]
    build(needs.program(compiler), [DRIVER, *files], folder / "driver", *flags)
    found = {}
    for name, *numbers in map(str.split, run(*emulator, folder / "driver").splitlines()):
        found.setdefault(name, []).extend(map(float, numbers))
    return found


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    return answers(tmp_path_factory.mktemp("here"), "cc", ["-O1"])


def test_the_driver_calls_every_kernel(here):
    code = "".join(path.read_text("utf-8") for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    assert set(here) == set(re.findall(r'\bkernel\(\s*"\w+",\s*"(\w+)"', code)), f"add it to {DRIVER.name}"
    for name, numbers in here.items():
        assert len(set(numbers)) > 5, f"{name} was given nothing to do"
        assert not np.isnan(numbers).any(), name


@pytest.mark.parametrize("target", TARGETS)
def test_arm_agrees_with_this_machine(target, here, tmp_path):
    compiler, flags, qemu, cpu = TARGETS[target]
    there = answers(tmp_path, compiler, [*flags, "-static"], [needs.program(qemu), "-cpu", cpu])
    assert there.keys() == here.keys()
    for name in here:
        # Libraries may round a sine differently. Whole numbers this small must still match exactly.
        np.testing.assert_allclose(there[name], here[name], rtol=1e-6, atol=1e-12, err_msg=name)
