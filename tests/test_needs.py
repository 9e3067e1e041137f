import sys

import pytest

from tests import needs


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)])
def test_a_missing_tool_skips_at_home_and_fails_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PILOC_CI", ci)
    assert needs.program(sys.executable) == sys.executable
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match=r"needs .*absent") as caught:
        needs.program(str(tmp_path / "absent"))
    assert caught.type is outcome
