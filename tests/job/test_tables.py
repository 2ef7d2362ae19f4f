import re

import numpy as np
import pytest

from mporg_hpc import InputError
from mporg_hpc.job.tables import read_table, table_digest

VALUES = np.array([[0.5, -1.25, 1e-4], [2.0, 0.75, 3.5]])
CLEAN = "0.5 -1.25 1e-4\n2.0 0.75 3.5\n"


def read(tmp_path, text, encoding="utf-8", count=3):
    path = tmp_path / "J.txt"
    path.write_bytes(text.encode(encoding))
    return read_table(path, 2, count)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert np.array_equal(read(tmp_path, "# d\u00e9sordre\n" + CLEAN, encoding), VALUES)


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(" ", separator) for separator in (",", ", ", ";", "\t", "   ", "\u00a0")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", " # note\n", " ! note\n")),
        *(CLEAN.replace(" ", separator).replace(".", ",") for separator in ";\t "),
        *(top + CLEAN for top in ("J1 J2 J3\n", "Couplings for L = 4\n\nJ1,J2,J3\n", "sep=;\n")),
        CLEAN.replace("1e-4", "1.0D-4"),
        CLEAN.replace("-1.25", "\u22121.25"),
        CLEAN + "9 9 9\n",
        "*********\n** Couplings **\n*********\n" + CLEAN,
        "J1 J2 J3\n--------\n" + CLEAN,
        "######\n## 1 2 3\n#J1\n% 4 5 6\n" + CLEAN,
        "0.5,-1.25,1e-4,,\n,,,,\n2,.75,+3.5,,",
        '"0,5","-1,25",1e-4\n2,"0,75","3,5"\n',
    ],
)
def test_a_table_as_people_save_it(tmp_path, text):
    table = read(tmp_path, text)
    assert np.array_equal(table, VALUES)
    assert table_digest(table) == table_digest(VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("O.5 1 2\n" + CLEAN, "line 1, value 1: 'O.5'"),
        ("0.5 1 x\n" + CLEAN, "line 1, value 3: 'x'"),
        ("1 2 3.5\nJ1 J2 J3\n" + CLEAN, "line 2, value 1: 'J1'"),
        ("\n1 nan 3\n" + CLEAN, "line 2, value 2: 'nan'"),
        ("inf inf inf\n" + CLEAN, "line 1, value 1: 'inf'"),
        ("1,,3\n" + CLEAN, "line 1, value 2: the cell is empty"),
        ("#DIV/0!,1,2\n" + CLEAN, "line 1, value 1: '#DIV/0!'"),
        ("1 2 4\n#N/A #N/A #N/A\n" + CLEAN, "line 2, value 1: '#N/A'"),
        ("about 0.5,1,2\n" + CLEAN, "line 1, value 1: 'about'"),
        *(
            (f"J1 J2 J3\n{mark} {mark} {mark}\n"[start:] + CLEAN, f"value 1: '{mark}'")
            for mark in ("*****", "NA", "null", "-", "?", "-nan(ind)")
            for start in (0, 9)
        ),
        ("***************\n" + CLEAN, "line 1, value 1: '****"),
        ("**********0.500\n" + CLEAN, "line 1, value 1: '****"),
        ("sample,J1,J2\n7,0.5,1\n3,2,3\n", "line 1: the column 'sample' is an index"),
        ("J1,J2,id\n0.5,1,0\n2,3,1\n", "line 1: the column 'id' is an index"),
        (",J1,J2\n0,0.5,1\n1,2,3\n", "line 1: the column '' is an index"),
        ("# sample J1 J2\n0 0.5 1\n1 2 3\n", "the first column counts the rows"),
        ("1.0 1 -1\n2.0 1 1\n3.0 -1 1\n", "the first column counts the rows"),
        ("J1 J10 J2\n" + CLEAN, "line 1: the header's numbers are out of order"),
        ("1 2\n" + CLEAN, "line 1 has 2 values: this chain needs 3"),
        ("0,1,2\n" + CLEAN, "line 1 may be column numbers"),
        ("1,234;2;3\n4;5;6\n", "line 1: '1,234' may hold a decimal comma"),
        ("1 2 4\n", "has 1 rows of numbers, and run.samples = 2"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"J.txt.*{re.escape(message)}"):
        read(tmp_path, text)


def test_a_header_shows_that_a_counting_column_is_a_coupling(tmp_path):
    assert read(tmp_path, "J1 J2 J3\n1 0.5 1\n2 2 3\n").tolist() == [[1, 0.5, 1], [2, 2, 3]]


def test_npy(tmp_path):
    path = tmp_path / "J.npy"
    np.save(path, np.asfortranarray(VALUES.astype(">f8")))
    assert table_digest(read_table(path, 2, 3)) == table_digest(VALUES)
    np.save(path, VALUES[0])
    assert np.array_equal(read_table(path, 1, 3), VALUES[:1])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (VALUES.T, r"shape \(3, 2\)"),
        (VALUES * [1, np.nan, 1], r"entry \[0, 1\]"),
        (VALUES * 1j, "real numbers"),
        (VALUES.astype(object), "not a NumPy array of numbers"),
    ],
)
def test_bad_npy(tmp_path, array, message):
    np.save(tmp_path / "J.npy", array)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "J.npy", 2, 3)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,0.5,-1.25,0.0001\n1,2.0,0.75,3.5\n",  # pandas
        "\t0\t1\t2\n0\t0.5\t-1.25\t0.0001\n1\t2.0\t0.75\t3.5\n",
        '"","V1","V2","V3"\n"1",0.5,-1.25,1e-04\n"2",2,0.75,3.5\n',  # R
        "J1,J2,J3,sample\n0.5,-1.25,1e-4,0\n2,0.75,3.5,1\n",
        "0.5 -1.25 1.*^-4\n2. 0.75`20. 0.35*^1\n",  # Mathematica
        "{{0.5, -1.25, 1.*^-4},\n {2., 0.75, 3.5}}\n",
        "[[ 0.5 -1.25 1.e-04]\n [ 2. 0.75 3.5 ]]\n",  # a printed array
    ],
)
def test_a_table_as_other_programs_write_it(tmp_path, text):
    assert np.array_equal(read(tmp_path, text), VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",0,1\n0,0.5,1\n1,2,3\n", "the column '' is an index, which leaves 2 couplings"),
        (",0,1,2\n1,0.5,1,2\n0,2,3,4\n", "column 1 is an index, and does not count the rows"),
        ("0,0.5,1,2\n1,2,3,4\n", "the first column counts the rows, like an index"),
        (",J1,J10,J2\n0,0.5,1,2\n1,2,3,4\n", "out of order"),
        ("0.5 2\n3 4\n5 6\n", "transpose the table"),
        ("0.5\n2\n3\n4\n5\n6\n", "or one sample alone as a column of 3"),
        ("0.5\n2\n3\n", "has 1 rows of numbers, and run.samples = 2"),
    ],
)
def test_a_wrong_layout_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text)


def test_one_sample_may_be_a_column(tmp_path):
    np.savetxt(tmp_path / "J.txt", VALUES[0])
    np.save(tmp_path / "J.npy", VALUES[0, :, None])
    (tmp_path / "J.csv").write_text(",0\n0,0.5\n1,-1.25\n2,0.0001\n")  # a Series of pandas
    for name in "J.txt", "J.npy", "J.csv":
        assert np.array_equal(read_table(tmp_path / name, 1, 3), VALUES[:1])


def test_random_frames_of_pandas_are_read_whole(tmp_path):
    pandas, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    for _ in range(40):
        table = rng.normal(size=rng.integers(1, 6, 2)) * 10.0 ** rng.integers(-9, 9)
        pandas.DataFrame(table).to_csv(tmp_path / "J.csv", sep=rng.choice(list(",;\t")))
        assert np.array_equal(read_table(tmp_path / "J.csv", *table.shape), table)
