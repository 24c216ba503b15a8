"""Tables as pandas, R, NumPy and spreadsheets write them, in a CSV file and in a workbook."""

import datetime
import re

import numpy as np
import openpyxl
import pytest

from robustbf import InputError, read_beams, read_channels
from robustbf.files.arrays import open_array

pytestmark = pytest.mark.filterwarnings("error")
REAL = [[1.5, -2], [0.25, 4]]
COMPLEX = [[1.5 - 2j, 3 + 1j], [0.25 + 4j, 5 + 6j]]
COLUMN = [[0.5], [1.25]]


def typed(cell):
    """What a spreadsheet makes of a cell's text."""
    if re.fullmatch(r"-?[\d.]+", cell):
        return float(cell) if "." in cell else int(cell)
    return cell or None


def save_workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def saved(folder, text, suffix="csv"):
    path = folder / f"t.{suffix}"
    if suffix == "xlsx":
        return save_workbook(path, one=[list(map(typed, x.split(","))) for x in text.split("\n")])
    path.write_text(text, encoding="utf-8")
    return path


def read(path):
    """As for eps or weights, which is also how channels and beams begin."""
    with open_array(path) as array:
        return array.read().tolist(), " ".join(array.doubts)


BOTH = {
    "named index": ("user,ant1,ant2\n0,1.5,-2\n1,0.25,4", REAL),
    "numbered columns": ("UE id,1,2\n7,1.5,-2\n9,0.25,4", REAL),
    "index at the end": ("a,b,user\n1.5,-2,1\n0.25,4,2", REAL),
    "integer samples": ("I,Q\n3,1\n5,6", [[3 + 1j], [5 + 6j]]),
    "words as labels": ("near,1.5,-2\nfar,0.25,4", REAL),
    "titles and margins": ("3GPP drops\nseed,3\n\n,user,a,b\n,1,1.5,-2\n,2,0.25,4\n\n", REAL),
    "parts": ("re1,im1,re2,im2\n1.5,-2,3,1\n0.25,4,5,6", COMPLEX),
    "parts in blocks": (
        ",Real(h1),Real(h2),Imag(h1),Imag(h2)\n0,1.5,3,-2,1\n1,.25,5,4,6",
        COMPLEX,
    ),
    "a row for each entry": (
        "user,antenna,re,im\n0,0,1.5,-2\n1,0,0.25,4\n0,1,3,1\n1,1,5,6",
        COMPLEX,
    ),
    "German parts": ("Realteil 1,Imaginärteil 1\n0.5,0\n1.25,0", COLUMN),
    "lettered columns": ("Ant A,Ant B\n1.5,-2\n0.25,4", REAL),
    "values that count": ("w1,w2\n1,0.5\n2,0.25", [[1, 0.5], [2, 0.25]]),
}
TEXT = {
    "R": ('"V1","V2"\n"1",1.5,-2\n"2",0.25,4', REAL),
    "R's vector": ('"x"\n"1" 0.5\n"2" 1.25', COLUMN),
    "NumPy's heading": ("# re im re im\n1.5 -2 3 1\n0.25 4 5 6", COMPLEX),
    "a remark": ("# user weights\n3 1\n2 1", [[3, 1], [2, 1]]),
    "two rows of names": (
        ",h1,h1,h2,h2\n,re,im,re,im\nuser,,,,\n0,1.5,-2,3,1\n1,.25,4,5,6",
        COMPLEX,
    ),
    "names of both axes": ("antenna,0,1\nuser,,\n0,1.5,-2\n1,0.25,4", REAL),
    "Series": (",0\n0,0.5\n1,1.25", COLUMN),
    "Series with a named index": ("user,0\n0,0.5\n1,1.25", COLUMN),
    "complex Series": ("0\n(1.5-2j)\n(3+1j)", [[1.5 - 2j], [3 + 1j]]),
    "decimal commas": ("eps\n0,05\n1\n1,5", [[0.05], [1], [1.5]]),
    "decimal commas below 1": ("0,5\n0,25", [[0.5], [0.25]]),
    "complex with decimal commas": ("1,5-2,5i\n3,5+1,5i", [[1.5 - 2.5j], [3.5 + 1.5j]]),
    "quoted decimal commas": ('"1,5",-2\n"0,25",4', REAL),
    "spaced decimal commas": ("1,5 -2\n0,25 4", REAL),
    "integers": ("a,b\n0,5\n0,25", [[0, 5], [0, 25]]),
    "a delimiter at each end": ("a,b,\n1.5,-2,\n0.25,4,", REAL),
}


@pytest.mark.parametrize(
    ("form", "suffix"), [*((x, "csv") for x in BOTH | TEXT), *((x, "xlsx") for x in BOTH)]
)
def test_tables_that_are_read_without_a_doubt(tmp_path, form, suffix):
    text, expected = (BOTH | TEXT)[form]
    assert read(saved(tmp_path, text, suffix)) == (expected, "")


@pytest.mark.parametrize(
    ("text", "shape", "doubt"),
    [
        ("0\n0.5\n1.25", (3, 1), "pandas's heading"),
        ("1,2,3\n0.5,2,1", (2, 3), "first line"),
        ("0,0.5\n1,1.25", (2, 2), "counts its rows"),
        ("Nutzer,a\n1,0.5\n2,1.25", (2, 2), "counts its rows"),
        ("1,5\n2,25", (2, 2), "decimal commas"),
        ("1.5,-2,\n0.25,4,", (2, 2), "empty column"),
        ("1.5,-2\n,\n0.25,4", (2, 2), "line 2, is empty"),
        ("w\n\n0.5", (1, 1), "line 2, is empty"),
        ("w\nabout 0.5\n1.25", (1, 1), "read as a heading"),
        ("w2,w1\n0.5,1.25", (1, 2), "'w1' of"),
        ("Gains, linear\n3,1,2\n5,1,4", (2, 3), "2 names"),
        (",Title\n0.5,1.25", (1, 1), "has no name"),
        ("a,b\n1.5,-2,3", (1, 3), "2 names"),
        ("user,w\n1,0.5\n0,2", (2, 1), "out of order"),
        ("1,234\t5\n", (1, 2), "thousands"),
        ("Title\n\nAntenna\n1,2,3\n0.1,0.5,-0.2", (2, 3), "(1, 2, 3) is read as values"),
        ("re,re,im,im\n1,2,1,2\n1.5,2,3,4", (2, 2), "(1, 2, 1, 2) is read as values"),
        ("re,im,re,im\n1,1,2,2\n1.5,2,3,4", (2, 2), "(1, 1, 2, 2) is read as values"),
        ("user,distance_m,h1,h2\n1,120,0.5,-2", (1, 3), "column(s) 'distance_m' of"),
        ("x,y,h1\n12.5,30,0.5", (1, 3), "column(s) 'x', 'y' of"),
        ("a1,a2,Total\n0.5,-2,-1.5", (1, 3), "column(s) 'total' of"),
        ("re1,im1,re_sum,im_sum\n0.5,1,0.5,1", (1, 2), "column(s) 're_sum' of"),
        ("# u1 v1 u2 v2\n0.5 1 2 3", (1, 4), "column(s) 'v1', 'v2' of"),
    ],
)
def test_doubts_are_named(tmp_path, text, shape, doubt):
    values, doubts = read(saved(tmp_path, text))
    assert np.shape(values) == shape and doubt in doubts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1.5,-2,\n0.25,4,", "no number under 'c'"),
        ("re1,im1,re2\n1,2,3", "'re2' has no twin"),
        ("magnitude,phase\n1,2", "real and imaginary parts"),
        ("amp1,ang1\n1,2", "real and imaginary parts"),
        ("r1,theta1\n1,2", "real and imaginary parts"),
        ("user,bs,gain\n0,0,1\n0,1,2\n1,1,3", "each combination of 'user' and 'bs'"),
        ("near,1\nfar,2\nTotal,3", "row 'Total'"),
        ("NA\n0.5", "line 1, column 1"),
        ("x,1.5\n2,3", "line 1, column 1"),
        ('"1,234",5', "thousands"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text))


def test_channels_and_beams_get_the_values_and_the_doubts(tmp_path):
    readers = (
        lambda path: read_channels(path, axes="user antenna"),
        lambda path: read_beams(path, (1, 1, 2, 2), axes="user antenna"),
    )
    for reader in readers:
        assert reader(saved(tmp_path, BOTH["parts"][0])).squeeze().tolist() == COMPLEX
        with pytest.warns(UserWarning, match="counts its rows"):
            reader(saved(tmp_path, "0,0.5i\n1,2i"))


def test_a_heading_in_decibels_is_heard(tmp_path):
    path = saved(tmp_path, "user,BS1 (dB),BS2 (dB)\n1,20,-20\n2,-40,0")
    with pytest.warns(UserWarning, match="says dB"):
        read_channels(path, axes="user bs")
    assert np.allclose(read_channels(path, axes="user bs", values="db").ravel(), [10, 0.1, 0.01, 1])


def test_axes_may_name_the_files_own_columns(tmp_path):
    path = saved(tmp_path, BOTH["named index"][0])
    assert read_channels(path, axes="user 1", values="amplitude").ravel().tolist() == [1.5, 0.25]
    with pytest.raises(InputError, match="labels its rows"):
        read_channels(path, axes="user 0")
    path = saved(tmp_path, "re,im\n1.5,-2\n3,1")
    assert read_channels(path, axes="antenna part").ravel().tolist() == COMPLEX[0]


def test_a_workbooks_sheets_are_its_keys(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", notes=[["From the lab"]], empty=[], one=REAL)
    assert read(path) == (REAL, "")
    save_workbook(path, one=REAL, two=[[1, 2], [3, datetime.date(2024, 1, 2)]])
    with pytest.raises(InputError, match=r"one \(2, 2\)\n  two .*row 2, column 2"):
        read(path)
    assert read_channels(path, "one", "user antenna").squeeze().tolist() == REAL


def test_a_formula_without_its_value_is_no_empty_cell(tmp_path):
    with pytest.raises(InputError, match=r"row 1, column 2: '=A1\*2'.*stores a formula's value"):
        read(save_workbook(tmp_path / "a.xlsx", one=[[1.5, "=A1*2"]]))


def test_a_huge_table_is_refused_before_a_cell_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("robustbf.files.formats.xlsx.SAMPLE_BYTES", 4096)
    paths = saved(tmp_path, "0.5,1.5\n" * 200_000), saved(tmp_path, "0.5,1.5\n" * 200, "xlsx")
    monkeypatch.setattr("robustbf.files.tables.grid.number", None)
    for path, limit in zip(paths, (390_000, 3000), strict=True):
        with pytest.raises(InputError, match=rf"{path.name}.*past the limit"):
            read_channels(path, axes="user antenna", max_entries=limit)
