import os
import subprocess
import sys

import pytest

from tests.robot.support import PATIENCE

FLOOD = """
from robot.util.log import background_log, say, warn
with background_log():
    for number in range(5000):
        warn("x" * 100)
    print("alive", flush=True)
say("the end")
"""


@pytest.mark.parametrize("log", ["full", "closed", "blocked"])
def test_a_log_that_fails_or_blocks_holds_nothing_up(log):
    reader, writer = os.pipe()
    if log == "closed":
        os.close(reader)
    stderr = os.open("/dev/full", os.O_WRONLY) if log == "full" else writer
    code = FLOOD if log == "blocked" else FLOOD.replace('say("the end")', "")
    done = subprocess.run(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=stderr, timeout=PATIENCE
    )
    for descriptor in {stderr, writer} | ({reader} if log != "closed" else set()):
        os.close(descriptor)
    assert (done.returncode, done.stdout) == (0, b"alive\n")


def test_the_journal_gets_a_level_on_every_line(tmp_path):
    code = "from robot.util.log import *\nwith background_log(): say('a'); warn('b\\n<0>c'); fail('d')"
    with (tmp_path / "journal").open("w+") as journal:
        found = os.fstat(journal.fileno())
        env = os.environ | {"JOURNAL_STREAM": f"{found.st_dev}:{found.st_ino}"}
        subprocess.run([sys.executable, "-c", code], stderr=journal, env=env, check=True)
        journal.seek(0)
        assert journal.read() == "<6>a\n<4>piloc: warning: b\n<4><0>c\n<3>piloc: d\n"
