"""Finishes and saves a map in a child process, so that it cannot delay the poses."""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimator.geometry import Pose
from piloc.errors import InputError

if TYPE_CHECKING:
    from estimator.slam.snapshot import Snapshot

NICENESS = 3


class SaveProcess:
    """One save. The child takes a pickle on its stdin, and answers in lines of JSON."""

    def __init__(self, path: Path, overwrite: bool, straighten: bool = False) -> None:
        self.path, self.progress = path, 0.0
        self.verdict: dict[str, Any] | None = None
        self._options = overwrite, straighten
        self._child: subprocess.Popen[bytes] | None = None
        self._cancelled = False

    def run(self, snapshot: Snapshot) -> Pose:
        """Waits for the map to be on disk. Returns the transform from the mapper's frame to the map's."""
        message = {}
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for the service, which then ends the child.
        ) as child:
            self._child = child
            assert child.stdin
            assert child.stdout
            if self._cancelled:
                child.kill()
            with suppress(BrokenPipeError), child.stdin:
                pickle.dump((snapshot, self.path, *self._options), child.stdin, pickle.HIGHEST_PROTOCOL)
            for line in child.stdout:
                message = json.loads(line)
                self.progress = message.get("progress", self.progress)
        if "shift" in message:
            self.verdict = message["verdict"]
            return Pose(*message["shift"])
        ending = "was killed, perhaps for lack of memory" if child.returncode < 0 else "failed; see the log"
        raise InputError(message.get("error") or f"finishing the map {ending}")

    def cancel(self) -> None:
        """Safe from any thread. A map that was being replaced stays whole."""
        self._cancelled = True
        if self._child:
            self._child.kill()


def _send(**message: object) -> None:
    os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def _main() -> None:
    with suppress(OSError):
        os.nice(NICENESS)
        Path("/proc/self/oom_score_adj").write_text("1000")  # If memory runs out, take this, not the service.
    from estimator.slam.finish import finish
    from maps.saving import GRID_SUFFIXES, saving_map

    reported = 0.0

    def report(share: float) -> None:
        nonlocal reported
        if share >= reported + 0.01:
            _send(progress=(reported := float(share)))

    snapshot, path, overwrite, straighten = pickle.load(sys.stdin.buffer)
    try:
        finished = finish(snapshot, report, straighten=straighten)
        with saving_map(
            str(path.with_suffix("")), GRID_SUFFIXES, overwrite=overwrite, keep="previous"
        ) as files:
            files.add_grid(finished.grid)
    except (InputError, OSError) as error:
        _send(error=str(error))
    else:
        _send(shift=[*map(float, finished.to_map(Pose()))], verdict=finished.verdict.as_dict())


if __name__ == "__main__":
    with suppress(BrokenPipeError, EOFError):  # The service has gone.
        _main()
