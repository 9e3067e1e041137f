import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from maps.support import tables
from maps.support.tables import read_table
from piloc.errors import InputError


def read(folder, text, encoding="utf-8"):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "a.csv", ("x", "y"), optional=("t",), words=("kind",), headless=("x", "y"))


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,-2\n3,4e1",
        "\ufeffX ; Y\r\n1,5;-2\r\n;\r\n3;4E+01\r\n\r\n",
        'Values of x and y\n\n"Y (m)","x [m]",note\n"−2","1,5","two\nlines"\n40,3\n',
        "sep=;\n;x;y;\n;1.5;-2;\n;3;40;\n",
        "x\ty\n1,5\t-2\n3\t40\n",
        '# x y\n 1.5  -2\n# a remark, "unclosed\n3 40\n',
        "1.5 -2\n3 40\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_every_way_of_saving_reads_the_same(tmp_path, text, encoding):
    numbers = read(tmp_path, text, encoding).numbers
    assert {name: column.tolist() for name, column in numbers.items()} == {"x": [1.5, 3], "y": [-2, 40]}


def test_empty_cells_words_and_line_numbers(tmp_path):
    table = read(tmp_path, "Title\nt,x,y,kind\n1,,, Map\n\n2,3,4,CHECK\n")
    np.testing.assert_array_equal(table.numbers["x"], [np.nan, 3])
    assert table.choice("kind", ["map", "check"]).tolist() == ["map", "check"]
    with pytest.raises(InputError, match="line 5: kind must be one of map"):
        table.choice("kind", ["map"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header with x, y"),
        ("x,y (ft)\n1,2,3\n", "no header with y"),
        ("x,y\n", "no rows"),
        ("x,y,X\n1,2,3\n", "two columns are named x"),
        ("x,y\n1,5,2,5\n", "line 2: has 4 values for 2 columns"),
        ("x,y\n1,2\n3", "line 3: has 1 values"),
        ("x,y\n#N/A,2\n", "line 2: x is '#N/A'"),
        ("x;y\n1,5;1.234\n", "mixes points and commas"),
        ("x,y\n1,inf\n", "past the limit"),
        ("x,y\n" + "1,2\n" * 10, "limit of 10 lines"),
    ],
)
def test_bad_tables_are_explained(tmp_path, monkeypatch, text, words):
    monkeypatch.setattr(tables, "MAX_LINES", 10)
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2), min_size=1), st.sampled_from([",.", ";,", "\t,", " ."])
)
def test_numbers_survive_exactly(tmp_path_factory, rows, style):
    text = "x|y\n" + "".join(f"{x}|{y}\n" for x, y in rows)
    numbers = read(tmp_path_factory.getbasetemp(), text.translate(str.maketrans("|.", style))).numbers
    assert list(zip(numbers["x"], numbers["y"], strict=True)) == rows


@pytest.mark.parametrize("heading", ["heading (deg)", "Yaw [°]", "yaw_deg", "heading degrees"])
def test_a_column_in_another_unit_is_converted_unless_ours_is_there_too(tmp_path, heading):
    def read(text):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        aliases = {"heading": "theta", "yaw": "theta"}
        return read_table(tmp_path / "a.csv", ("x", "theta"), aliases=aliases).numbers

    found = read(f"x (mm),{heading}\n1500,90\n")
    assert [*found["x"], *found["theta"]] == pytest.approx([1.5, np.pi / 2])
    assert read(f"x,{heading},theta\n1,90,0.5\n")["theta"] == [0.5]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("x,t_ms\n1,1700000000000\n", {"x": 1, "t": 1.7e9}),
        ("x,scan,t_ms,scan_ms\n1,0,5,6\n", {"x": 1, "scan": 0}),
        ("x,theta (deg/s),y_deg\n1,30,50\n", {"x": 1}),
        ("x,theta (deg),qw\n1,30,1\n", {"x": 1}),
    ],
)
def test_only_a_unit_that_suits_a_needed_column_is_converted(tmp_path, text, numbers):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    table = read_table(tmp_path / "a.csv", ["x"], optional=["y", "t", "scan", "theta"])
    assert {name: column[0] for name, column in table.numbers.items()} == numbers
