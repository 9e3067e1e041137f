from robot.doctor import guided
from tests.robot.hands import CURE, misbuilt, perform
from tests.robot.support import piloc


def test_the_terminal_gives_the_same_settings_as_the_page(monkeypatch, capsys):
    with misbuilt() as run:
        steps = iter([None, "front", None, "push", None, "turn"])
        monkeypatch.setattr(guided, "_wait", lambda _: (step := next(steps)) and perform(run, step))
        assert piloc("doctor", "--guided", "--set", f"socket.path={run.address}") == 1
    assert capsys.readouterr().out.strip().endswith(CURE)
