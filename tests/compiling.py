"""Builds the kernels as setup.py does, for tests that need them built another way."""

import ast
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("maps", "estimator")


def sources(*packages, root=ROOT):
    return [path for package in packages for path in sorted((root / package).rglob("*.c"))]


def build(compiler, files, out, *flags, root=ROOT):
    usual = [*_from_setup("FLAGS"), *_from_setup("WARNINGS"), "-Werror", f"-I{root}"]
    run(compiler, *usual, *flags, *files, "-lm", "-o", out)


def run(*command, **options):
    """What it prints, provided that it succeeds."""
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _from_setup(name):
    assignments = (
        node for node in ast.parse((ROOT / "setup.py").read_text()).body if isinstance(node, ast.Assign)
    )
    return next(ast.literal_eval(node.value) for node in assignments if ast.unparse(node.targets[0]) == name)
