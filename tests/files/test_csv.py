import numpy as np
import pytest

from robustbf import InputError, read_channels

EXPECTED = [[1.5 - 2j, 3e-7], [-0.25j, 4 + 1j]]
PLAIN = "1.5-2i,3e-7\n-0.25i,4+1i\n"
FORMS = {
    "matlab": PLAIN.encode(),
    "mark": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "numpy": b"# h\n (1.5-2j)  (3e-7+0j)\n (0-0.25j)  (4+1j)\n",
    "pandas": b",0,1\n0,(1.5-2j),(3e-07+0j)\n1,-0.25j,(4+1j)\n",
    "heading": f"Kanäle\nantenna 1,antenna 2\n{PLAIN},\n\n".encode("cp1252"),
    "typed": '"1.5 \N{MINUS SIGN} 2i", 3E-7,\n0+-0.25j, 4 + i,'.encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.*empty column at its edge")
def test_every_form_gives_the_same_numbers(tmp_path, form):
    (tmp_path / "h.csv").write_bytes(FORMS[form])
    assert np.array_equal(
        read_channels(tmp_path / "h.csv", axes="user antenna")[0, 0, :, 0], EXPECTED
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2, has 1 value"),
        ("1,2\n3,four\n", "line 2, column 2: 'four'"),
        ("1,,2\n", "line 1, column 2"),
        ("1.5x,2.5x\n1,2\n", "line 1, column 1"),
        ("1.234,5;2\n", "both . and ,"),
        ("0,1\n0.5,0.25\n", "key=header"),
        ("1,nan\n", "must be finite"),
        ("a,b\n", "no numbers"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / "h.csv", axes="user antenna")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "(2.25)"])
def test_a_spreadsheets_marks_are_no_comments_and_no_numbers(tmp_path, cell):
    (tmp_path / "h.csv").write_text(f"{cell},1\n2,3\n")
    with pytest.raises(ValueError, match="line 1, column 1"):
        read_channels(tmp_path / "h.csv", axes="user antenna")
