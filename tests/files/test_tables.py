import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subdiff import InputError
from subdiff.files.tables import Table, read_inflow

CLEAN = [[0.5, 1, 1500], [0.25, -0.002, 3]]
PLAIN = "time,conc\n0.5,0.25\n1,-2e-3\n1500,3\n"
FORMS = {
    "comma": PLAIN,
    "comma and space": PLAIN.replace(",", ", "),
    "semicolon": PLAIN.replace(",", ";"),
    "tab": PLAIN.replace(",", "\t"),
    "aligned tabs": "time\t\tconc\n0.5\t\t0.25\n1\t\t-2e-3\n1500\t3\n",
    "spaces": "  time   conc\n   0.5   0.25\n     1  -2e-3\n  1500      3\n",
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"time","conc"\n"0,5","0,25"\n1,"-0,002"\n1500,3\n',
    "thousands": 'time,conc\n0.5,0.25\n1,−0.002\n"1,500.0",3\n',
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": 'Run 3, 25 °C\nOperator,"A, B"\n2001,4\n\n' + PLAIN,
    "title between spaces": "Run 3 of 5\n" + PLAIN.replace(",", " "),
    "unit row": PLAIN.replace("conc\n", "conc\ns,mg/m3\n"),
    "units in the names": PLAIN.replace(",", " ").replace("time conc", "Time (s) Conc [mg/L]"),
    "comments": "# 1,2\n" + PLAIN.replace("1,-2e-3", "% 7,8\n1,-2e-3 # odd"),
    "commented header": "# made by a logger\n# " + PLAIN,
    "empty rows and cells": PLAIN.replace("\n1,", "\n\n,\n7,\n,7\n8,NaN\n1,"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "text columns": 'id,time,note,conc\nA1,0.5,"two\nlines; 3, 4",0.25\nA2,1,,-2e-3\nA3,1500,5" pipe,3\n',
    "remarks between spaces": "time conc note\n0.5 0.25 ok\n1 -2e-3 bubble in 2 tubes\n1500 3\n",
    "capitals": PLAIN.replace("time,conc", " TIME , Conc"),
    "unsorted and repeated": "time,conc\n1500,3\n1,-2e-3\n0.5,0.25\n1,-2e-3\n",
    "footer": PLAIN + "Mean,1.08\nExported 2001-04-21\n",
    "total row": "id,time,conc\na,0.5,0.25\nb,1,-2e-3\nc,1500,3\nTotal,1501.5,3.248\n",
    "a column of means": "of,time,conc\nmean,0.5,0.25\nmean,1,-2e-3\nmean,1500,3\n",
    "wide digits": PLAIN.replace("0.5", "０．５"),
    "old line ends": PLAIN.replace("\n", "\r"),
}


def read(folder, text, encoding="utf-8"):
    (folder / "data.csv").write_bytes(text.encode(encoding))
    table = Table(folder / "data.csv", ["conc"])
    return table.read([table.time_column(None, "--time"), table.column("conc")])[0].tolist(), table.left_out


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, tmp_path):
    assert read(tmp_path, FORMS[form])[0] == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding, tmp_path):
    assert read(tmp_path, PLAIN.replace("conc", "conc (µg)").replace("\n", "\r\n"), encoding)[0] == CLEAN


def test_rows_left_out_are_counted_by_reason(tmp_path):
    counts = read(tmp_path, FORMS["unit row"] + "7,\n8,n/a\n1500,3\n")[1]
    assert counts == {"text in place of numbers": 1, "an empty cell": 2, "an exact repeat of a row": 1}


def test_replicates_are_kept(tmp_path):
    assert read(tmp_path, "t,conc\n1,3\n1,2\n")[0] == [[1, 1], [2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,conc\n0,5,0,25\n1,5,0,5\n", "line 2: .*more cells"),
        ("time,conc\n1,2\n2,0,5\n3,4\n", "line 3: .*more cells"),
        ('time,conc\n0.5,2\n"1,500",3\n', "line 3: '1,500' may mean 1.5 or 1500"),
        ("time;conc\n500;0,5\n1.500;0,25\n", "line 3: '1.500' may mean"),
        ("time,conc\n1,2\n2,<0.1\n3,4\n", "line 3: '<0.1' under 'conc' is not a number"),
        ("time,conc\n1,2\n2O,1\n3,4\n", "line 3: '2O'"),
        ("time,conc\nca. 1,2\n2,1\n3,4\n", "line 2: 'ca. 1'"),
        ("time,conc\n1,2\n2,1e999\n", "line 3"),
        ("time temp conc\n1 20 2\n2 3\n3 20 4\n", "line 3: a cell is missing"),
        ('time,conc\n1,2\n"2,3\n4,5\n', "line 3 is never closed"),
        ("time,conc,conc\n1,2,3\n", "columns 2 and 3"),
        ("time,conz\n1,2\n", "Did you mean 'conz'"),
        ("a,b,conc\n1,2,3\n", "--time"),
        ("time,conc\n12:00,2\n12:05,3\n", "plain numbers"),
        ("time,conc\n1,2\n2;3\n3,4\n4,5\n", "line 3: .*separated like the others"),
        ("", "no row"),
    ],
)
def test_what_is_ambiguous_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_an_inflow_needs_one_value_for_each_time(tmp_path):
    (tmp_path / "in.txt").write_text("0 1\n2 5\n2.0 5\n")
    assert np.array(read_inflow(tmp_path / "in.txt", None, None)).tolist() == [[0, 2], [1, 5]]
    (tmp_path / "in.txt").write_text("0 1\n2 5\n2 6\n")
    with pytest.raises(InputError, match=r"line 2: t = 2 has another value on line 3"):
        read_inflow(tmp_path / "in.txt", None, None)


@settings(max_examples=200)
@given(
    st.dictionaries(st.floats(0, 1e6), st.floats(-1e9, 1e9), min_size=2, max_size=8),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.tuples(*[st.booleans()] * 4),
)
def test_any_mix_of_forms_reads_back_exactly(tmp_path_factory, rows, delimiter, encoding, options):
    comma, quoted, titled, labelled = options
    quote = '"' * (quoted or (comma and delimiter == ","))
    cells = [["Time", "CONC"], *[["s", "µg"]] * titled, *([f"{x:.17e}" for x in row] for row in rows.items())]
    lines = [
        delimiter.join(quote + (c.replace(".", ",") if comma else c) + quote for c in ["id"] * labelled + row)
        for row in cells
    ]
    text = "Essai numéro 2\n" * titled + "\n".join(lines)
    assert (
        read(tmp_path_factory.getbasetemp(), text, encoding)[0] == np.array(sorted(rows.items())).T.tolist()
    )


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'12,;\t ."#\n\n', "time", "conc", "e", "1,2\n"]), max_size=30).map("".join))
def test_any_text_gives_numbers_or_an_input_error(tmp_path_factory, text):
    try:
        columns, _ = read(tmp_path_factory.getbasetemp(), "time,conc\n" + text)
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert np.isfinite(columns).all()
