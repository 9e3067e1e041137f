from contextlib import suppress
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.inspect import FloatType

from estimator.readings import Mount
from piloc.errors import InputError
from robot.settings.load import LIMIT_BYTES, load_settings
from robot.settings.sections import Settings
from robot.settings.validate import PATH, keys_of
from tests.robot.settings_table import PAGE, current_page

SAMPLE = Path(__file__).parent / "samples" / "settings-1.toml"
KEYS = keys_of(Settings())
PURE_NUMBERS = ("kld_error", "resample_below", "worth", "z_", "alpha_", "odds_")


def test_the_version_1_sample_loads_with_paths_relative_to_it():
    settings = load_settings(SAMPLE)
    assert settings.map.file == str(SAMPLE.parent / "maps" / "café.yaml")
    assert settings.lidar.mount(Mount(9, 0.5, 9)) == Mount(0.12, 0.5, 3.14159, True)
    assert (settings.particles.max, settings.socket.listen) == (3000, "127.0.0.1:7447")
    assert settings.sensor == Settings().sensor


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    clean, saved = tmp_path / "clean.toml", tmp_path / "réglages.toml"
    clean.write_bytes(SAMPLE.read_bytes())
    saved.write_text(SAMPLE.read_text("utf-8"), encoding, newline="\r\n")
    assert load_settings(saved) == load_settings(clean)


def test_set_overrides_the_file_and_needs_no_quotes():
    words = [
        "lidar.x=.5",
        "lidar.y = -1",
        "lidar.upside_down=False",
        "socket.listen=7000",
        "map.file=a=b.yaml",
    ]
    settings = load_settings(SAMPLE, words)
    assert settings.lidar.mount(Mount()) == Mount(0.5, -1, 3.14159, False)
    assert (settings.socket.listen, settings.map.file) == ("7000", "a=b.yaml")


def test_an_unset_mounting_leaves_the_logs():
    assert Settings().lidar.mount(Mount(1, 2, 3, True)) == Mount(1, 2, 3, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[lidar]\nupsidedown = true", "'lidar.upsidedown'; did you mean lidar.upside_down?"),
        ("[Lidar]\nx = 1", "section 'Lidar'; did you mean lidar?"),
        ("[engine]", "the sections are"),
        ("listen = '7447'", "did you mean socket.listen or monitor.listen?"),
        ("[map]\nlisten = '7447'", "did you mean socket.listen or monitor.listen?"),
        ("[socket]\ncolour = 1", "[socket] has path, listen"),
        ("map = 'office.yaml'", "map is a section; set one of map.file"),
        ("[lidar]\nyaw = 90", "lidar.yaw is 90, but must be a number from -6.28319 up to 6.28319 (rad)"),
        ("[lidar]\nx = '0,1'", "lidar.x is '0,1', but must be a number"),
        ("[lidar]\nx = true", "lidar.x is True"),
        ("[lidar.x]\na = 1", "lidar.x is {'a': 1}"),
        ("[sensor]\nmodel = 'bean'", "did you mean beam?"),
        ("[particles]\nmin = 900\nmax = 800", "[particles] min (900) is above max (800)"),
        ("[socket]\nlisten = 'here'", "[socket] listen = 'here' is not an address"),
        ("[map]\nfile = ''", "map.file is '', which is not a path"),
        ("[lidar]\nx = 1\n[lidar]\ny = 1\n", "move its keys under the earlier one"),
        ("[lidar]\nx = 1\nx = 2\n", "keep only one"),
        ("version = 2", "version is 2"),
        ("[lidar]\nx =\xa01", r"line 2, column 4): 'x =\xa01'"),
        ("[socket]\nmax_clients = '8'", "no quotes"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("[lidar]\nx = 0x" + "f" * 5000, "lidar.x", id="huge number"),
        pytest.param("#" * (LIMIT_BYTES + 1), "limit", id="long"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_its_fix(tmp_path, text, words):
    (path := tmp_path / "robot.toml").write_text(text, "utf-8")
    with pytest.raises(InputError) as refusal:
        load_settings(path)
    assert str(refusal.value).startswith(str(path))
    assert words in str(refusal.value)


@pytest.mark.parametrize("value", ["nan", "-inf"])
def test_no_number_may_be_nan_or_infinite(value):
    for name, key in KEYS.items():
        if not key.is_text:
            with pytest.raises(InputError, match=f"--set: {name} is {value}"):
                load_settings(None, [f"{name}={value}"])


@given(st.sampled_from(list(KEYS)) | st.text(), st.text() | st.floats().map(str) | st.integers().map(str))
def test_any_override_is_taken_or_refused_cleanly(name, value):
    with suppress(InputError):
        assert isinstance(load_settings(None, [f"{name}={value}"]), Settings)


def test_every_setting_has_a_meaning_and_a_default_within_its_bounds():
    assert [name for name, key in KEYS.items() if not key.meaning] == []
    assert msgspec.convert(msgspec.to_builtins(Settings()), Settings) == Settings()


def test_every_quantity_has_a_unit_and_every_file_is_a_path():
    for name, key in KEYS.items():
        word = name.rpartition(".")[2]
        if isinstance(key.kind, FloatType):
            assert key.unit or word.startswith(PURE_NUMBERS) or word.endswith("scale"), name
        if word.endswith(("file", "folder", "path")):
            assert key.unit == PATH, name


def test_the_manual_lists_todays_settings():
    assert PAGE.read_text("utf-8") == current_page(), "run `python -m tests.robot.settings_table`"
