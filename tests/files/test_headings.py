"""Tables as pandas, R, NumPy and spreadsheets write them, in a CSV file and in a workbook."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from robustbf import InputError, read_beams, read_channels
from robustbf.files.arrays import fitting, open_array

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
        chosen, values = fitting(array, lambda each: each.read())
    return values.tolist(), " ".join(chosen.doubts)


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
    "dates as the index": (",h1,h2\n2024-01-01,1.5,-2\n2024-01-02,0.25,4", REAL),
    "any labels as the index": (",0,1\n1-1,1.5,-2\n7,0.25,4", REAL),
    "a named index with units": ("distance,h1,h2\n10 m,1.5,-2\n20 m,0.25,4", REAL),
    "an underline": ("h1,h2\n---,---\n1.5,-2\n0.25,4", REAL),
    "a title on a phase": ("Phase\n0.5\n1.25", COLUMN),
    "values that count": ("w1,w2\n1,0.5\n2,0.25", [[1, 0.5], [2, 0.25]]),
}
TEXT = {
    "R": ('"V1","V2"\n"1",1.5,-2\n"2",0.25,4', REAL),
    "R's vector": ('"x"\n"1" 0.5\n"2" 1.25', COLUMN),
    "NumPy's heading": ("# re im re im\n1.5 -2 3 1\n0.25 4 5 6", COMPLEX),
    "a remark": ("# user weights\n3 1\n2 1", [[3, 1], [2, 1]]),
    "a remark on the axes": ("# cell user\n1.0 1.0\n2.0 2.0", [[1, 1], [2, 2]]),
    "a title": ("BS powers\n10 40", [[10, 40]]),
    "a quoted title": ('"BS powers"\n10 40', [[10, 40]]),
    "a title on an angle": ("Small angle\n1.5 -2\n0.25 4", REAL),
    "an underlined title": ("Weights\n=======\n1.5 -2\n0.25 4", REAL),
    "MATLAB's display": ("H =\n\n    1.5000   -2.0000\n    0.2500    4.0000\n", REAL),
    "MATLAB's column": ("w =\n\n    0.5000\n    1.2500\n", COLUMN),
    "MATLAB's complex": ("H =\n\n 1.5 - 2.0i  3.0 + 1.0i\n 0.25 + 4.0i  5.0 + 6.0i", COMPLEX),
    "numbered names in a comment": ("# id h1 h2\n7 1.5 -2\n9 0.25 4", REAL),
    "one printed row": ("ant1 ant2\n0 1.5 -2", REAL[:1]),
    "a row of user numbers": ("user,1,2\nweight,5,6", [[5, 6]]),
    "two rows of names": (
        ",h1,h1,h2,h2\n,re,im,re,im\nuser,,,,\n0,1.5,-2,3,1\n1,.25,4,5,6",
        COMPLEX,
    ),
    "names of both axes": ("antenna,0,1\nuser,,\n0,1.5,-2\n1,0.25,4", REAL),
    "Series": (",0\n0,0.5\n1,1.25", COLUMN),
    "Series with a named index": ("user,0\n0,0.5\n1,1.25", COLUMN),
    "complex Series": ("0\n(1.5-2j)\n(3+1j)", [[1.5 - 2j], [3 + 1j]]),
    "decimal commas": ("eps\n0,05\n1\n1,5", [[0.05], [1], [1.5]]),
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
        ("1,5\n2,25", (2, 2), "key=decimal gives 2 x 1: 1.5, 2.25"),
        ("1.5,-2,\n0.25,4,", (2, 2), "empty column"),
        ("1.5,-2\n,\n0.25,4", (2, 2), "line 2, is empty"),
        ("w\n\n0.5", (1, 1), "line 2, is empty"),
        ("w\nabout 0.5\n1.25", (1, 1), "read as a heading"),
        ("w2,w1\n0.5,1.25", (1, 2), "out of order"),
        ("Gains, linear\n3,1,2\n5,1,4", (2, 3), "2 names"),
        (",Title\n0.5,1.25", (1, 1), "has no name"),
        ("a,b\n1.5,-2,3", (1, 3), "2 names"),
        ("user,w\n1,0.5\n0,2", (2, 1), "out of order"),
        ("user,w\nue2,0.5\nue1,2", (2, 1), "out of order"),
        ("1,234\t5\n", (1, 2), "thousands"),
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
        ("# user mag phase\n1 0.5 2", "real and imaginary parts"),
        ("h1,phase1\n0.5,2", "real and imaginary parts"),
        ("h1,h2\n0.5 V,1\n2 V,3", "line 2, column 1"),
        ("H =\n\n1.0e-03 *\n\n1.5 2\n3 4", "line 3"),
        ("a,b\n1,2\n--,--\n3,4", "line 3"),
        ('w\n0.3\n""', "must be finite"),
        (",w\na,\nb,0.3", "row 'a' has no numbers"),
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
        with pytest.warns(UserWarning, match="out of order"):
            reader(saved(tmp_path, "h2,h1\n0,0.5i\n1,2i"))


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


@pytest.mark.parametrize(
    ("stored", "flag", "value"),
    [("", 1, None), ("0", 1, None), ("3", 1, 3), ("0", 0, 0)],
    ids=["openpyxl", "XlsxWriter", "XlsxWriter with a value", "a spreadsheet"],
)
def test_a_formula_must_have_been_computed(tmp_path, stored, flag, value):
    draft, path = save_workbook(tmp_path / "a.xlsx", one=[[1.5, "=A1*2"]]), tmp_path / "b.xlsx"
    with zipfile.ZipFile(draft) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = re.sub(r"<v ?/>|<v></v>", f"<v>{stored}</v>", old.read(name).decode())
            new.writestr(name, text if flag else text.replace('fullCalcOnLoad="1"', ""))
    if value is None:
        with pytest.raises(InputError, match=r"row 1, column 2: '=A1\*2'.*never computed"):
            read(path)
    else:
        assert read(path) == ([[1.5, value]], "")


def test_a_huge_table_is_refused_before_a_cell_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("robustbf.files.formats.xlsx.SAMPLE_BYTES", 4096)
    paths = saved(tmp_path, "0.5,1.5\n" * 200_000), saved(tmp_path, "0.5,1.5\n" * 200, "xlsx")
    monkeypatch.setattr("robustbf.files.tables.grid.number", None)
    for path, limit in zip(paths, (390_000, 3000), strict=True):
        with pytest.raises(InputError, match=rf"{path.name}.*past the limit"):
            read_channels(path, axes="user antenna", max_entries=limit)
