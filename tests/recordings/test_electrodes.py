import pytest

from online_bci.errors import BciError
from online_bci.recordings.electrodes import read_electrodes


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\nA1,1.5,-2,0\nA2,3,4.25,0\n",
        "A1 1.5 -2 0\nA2  3  4.25  0",
        "A1,1.5,-2\nA2,3,4.25\n",
        "Grid, left side\n\nLabel;Y (mm);X (mm)\nA1;-2;1,5\n\nA2;4,25;3\n",
        "name\tx\ty\tz\tsize\nEOG\tn/a\tn/a\tn/a\tn/a\nA1\t1.5\t-2\t0\tn/a\nA2\t3\t4.25\t0\t4\n",
        "name\tx\ty\tz\nA1\t1.5\t-2\tn/a\nA2\t3\t4.25\tn/a\n",
        "1,A1,1.5,-2,0\n2,A2,3,4.25,0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "grid.csv").write_text(text, encoding=encoding)
    assert read_electrodes(tmp_path / "grid.csv") == {"A1": (1.5, -2, 0), "A2": (3, 4.25, 0)}


def test_numbered_electrodes(tmp_path):
    (tmp_path / "grid.csv").write_text("1,2,3\n2,0.5,1\n")
    assert read_electrodes(tmp_path / "grid.csv") == {"1": (2, 3, 0), "2": (0.5, 1, 0)}
    (tmp_path / "grid.csv").write_text("name,x,y,type\n1,2,3,surface\n2,0.5,1,surface\n")
    assert read_electrodes(tmp_path / "grid.csv") == {"1": (2, 3, 0), "2": (0.5, 1, 0)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y\nA1,1,2\na1,3,4\n", "a1 on lines 2 and 3"),
        ("name,x,y\nA1,1,2\nA2,3,\n", "line 3.*lacks a name or a coordinate"),
        ("name,x,y\nA1,1,2\nA2,3,four\nA3,5,6\n", "line 3, column 'y': 'four'"),
        ("name,x,y\nA1,one,2\nA2,3,4\nA3,5,6\n", "line 2, column 'x': 'one'"),
        ("A1,one,2\nA2,3,4\nA3,5,6\n", "line 1, column 2: 'one'"),
        ("name,x,y\nA1,1,2\nA2,3,4\nTotal,4,6\n", "line 4: the row 'Total' sums up"),
        ("name,theta,phi\nA1,1,2\n", "theta, phi. Give the columns name, x, y"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "grid.csv").write_text(text)
    with pytest.raises(BciError, match=message):
        read_electrodes(tmp_path / "grid.csv")
