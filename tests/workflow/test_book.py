"""Tables of models, as spreadsheets and pandas save them, against the same models in a dict."""

import csv
import io
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sweep
from sweep.workflow import sheets
from sweep.workflow.load import load
from tests.workflow import spreadsheets

PLAIN = {"type": "black_scholes", "S0": 100, "sigma": 0.25, "r": 0.03, "T": 1, "K": 100, "d": 1}
SPREAD = PLAIN | {"type": "basket", "S0": [100, 95], "weights": [1, -1], "rho": 0.4, "K": 5}
DATED = PLAIN | {"today": date(2027, 3, 15), "T": date(2027, 9, 15)}
CURVE = {"until": [0.5, 2], "values": [0.03, 0.04]}
MODELS = {
    "007": DATED | {"S0": 1250.5, "K": 1250, "include_spot": True},
    "Zoë": DATED | {"T": date(2027, 6, 4), "past_fixings": [94, 97.5], "r": -0.005},
}
HEADER = "id,type,today,T,S0,sigma,r,K,d,past_fixings,include_spot\n"
BOOK = HEADER + (
    "007,black_scholes,2027-03-15,2027-09-15,1250.5,0.25,0.03,1250,1,,true\n"
    "Zoë,black_scholes,2027-03-15,2027-06-04,100,0.25,-0.005,100,1,94|97.5,\n"
)
GERMAN = (
    "Bestand;;;;;;;;;;\n;;;;;;;;;;\nID;Type;Today;t;s0;SIGMA ;R;k;D;Past Fixings;Include Spot\n"
    "007;Black-Scholes;15.03.2027;15.09.2027;1.250,50;25 %;3,00%;1.250;1;;WAHR\n;;;;;;;;;;\n"
    'Zoë;black_scholes;15.03.2027;04.06.2027;100;0,25;-0,5%;100;1,0;"94; 97,5";FALSCH\n'
)
AMERICAN = HEADER + (
    '007,black_scholes,3/15/27,9/15/2027,"1,250.50",25%,3%,"1,250",1,,TRUE\n'
    'Zoë,black_scholes,15-Mar-27,6/4/2027,100,25%,(0.5%),100,1,"94, 97.5",no\n'
)


def models(source, *settings, **keywords):
    return load(source, settings, **keywords).models


def saved(tmp_path, rows, separator=","):
    """The path of a CSV file of these dicts."""
    out = io.StringIO()
    writer = csv.DictWriter(out, list({k: 0 for row in rows for k in row}), delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    (path := tmp_path / "book.csv").write_text(out.getvalue(), newline="")
    return path


def workbook(tmp_path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    change(book.active)
    book.save(path := tmp_path / "book.xlsx")
    return path


def faults(source, **keywords):
    return ["; ".join(entry.faults) for entry in load(source, sweeping=False, **keywords).entries]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (BOOK, "utf-8"),
        (BOOK.replace("\n", "\r\n"), "utf-8-sig"),
        (BOOK.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + BOOK.replace(",", ";"), "utf-8"),
        ('"The" book, 2027\n\n' + BOOK.replace(",", ", ") + "# the end\n", "utf-8"),
        (BOOK.replace("\n", ",\n"), "utf-8"),
        (BOOK.replace("Zoë", "# From Paris, by mail\n" + HEADER.upper() + "Zoë"), "utf-8"),
        (GERMAN, "cp1252"),
        (AMERICAN, "utf-8"),
    ],
)
def test_text_as_spreadsheets_save_it(text, encoding, tmp_path):
    (path := tmp_path / "book.CSV").write_bytes(text.encode(encoding))
    workflow = load(path)
    assert workflow.models == models({"model": MODELS})
    assert workflow.name == "book" and not workflow.warnings


def test_a_file_with_another_ending_is_a_table_unless_it_is_toml(tmp_path):
    (path := tmp_path / "book.txt").write_text(BOOK.replace(",", "\t"), encoding="utf-16")
    assert models(path) == models({"model": MODELS})
    assert models(workbook(tmp_path, [PLAIN, PLAIN.values()]).rename(tmp_path / "download"))
    path.write_text("[model.a\n")
    with pytest.raises(sweep.WorkflowError, match="line 1"):
        load(path)


def test_a_workbook_with_a_title_notes_and_formats(tmp_path):
    today, header = datetime(2027, 3, 15), HEADER.strip().split(",")
    rows = [
        ["The book"],
        [],
        header,
        [7, "black_scholes", today, date(2027, 9, 15), 1250.5, 0.25, 0.03, 1250, 1, None, True],
        ["Zoë", None, today, date(2027, 6, 4), "100", 0.25, -0.005, 100, 1, "94; 97,5"],
    ]

    def change(sheet):
        sheet["A4"].number_format = "000"
        sheet["F4"].number_format = sheet["G5"].number_format = "0.0%"
        sheet.merge_cells("B4:B5")
        sheet.parent.create_sheet("Notes", 0).append(["type", "of this file"])

    workflow = load(workbook(tmp_path, rows, change))
    assert workflow.models == models({"model": MODELS}) and not workflow.warnings


def test_a_second_sheet_of_models_is_named(tmp_path):
    path = workbook(tmp_path, [PLAIN, PLAIN.values()], lambda s: s.parent.copy_worksheet(s))
    assert "not 'Sheet Copy'" in load(path).warnings[0]


@pytest.mark.parametrize(
    ("value", "style", "cause"),
    [
        (0.9, "0%", "is a percentage"),
        ("=B2*0.9", "General", "formula that has no saved value"),
        ("#DIV/0!", "General", "is not a number"),
    ],
)
def test_a_cell_that_is_not_the_number_it_holds(value, style, cause, tmp_path):
    rows = [[*PLAIN, "lower"], [*PLAIN.values(), value], [*PLAIN.values(), 90]]
    path = workbook(tmp_path, rows, lambda sheet: setattr(sheet["H2"], "number_format", style))
    first, second = faults(path)
    assert first.startswith("row 2: column lower") and cause in first and not second


@pytest.mark.parametrize(
    ("stored", "lower"), [("><f>B2*0.9</f><v>90</v>", 90), (' t="str"><f>""</f><v></v>', None)]
)
def test_a_formula_counts_by_its_saved_value(stored, lower, tmp_path):
    path = workbook(tmp_path, [[*PLAIN, "lower"], [*PLAIN.values(), 77]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' t="n"><v>77</v>', stored.encode()))
    assert models(tmp_path / "new.xlsx")["1"].parameters["lower"] == lower


@pytest.mark.parametrize(
    ("separator", "others", "key", "typed", "meant"),
    [
        (",", {}, "K", "[90, 110]", [90, 110]),
        (",", {}, "K", "[90,110]", [90, 110]),
        (",", {}, "K", "90,110", [90, 110]),
        (",", {}, "K", "90,100,110", [90, 100, 110]),
        (",", {}, "K", "90.5,110", [90.5, 110]),
        (",", {}, "K", "90|110", [90, 110]),
        (",", {}, "K", "90\n110", [90, 110]),
        (",", {}, "K", "1,050", 1050),
        (",", {"S0": "94,300.5"}, "K", "95,105", 95105),
        (",", {"S0": "94,300"}, "K", "95,105", 95105),
        (",", {"S0": "4,400"}, "K", "4,400, 4,500", [4400, 4500]),
        (",", {}, "S0", "1'250.5", 1250.5),
        (",", {}, "K", "[1'200; 1'300]", [1200, 1300]),
        (",", {"past_fixings": "[93,886.6; 91,778.4]"}, "K", "103,230.2", 103230.2),
        (",", {"sigma": "25%", "r": "3%", "past_fixings": "[0,9; 1]"}, "K", "1.006", 1006),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "[1.085, 1.125]", None),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "[90.5, 110]", [90.5, 110]),
        (",", {}, "S0", "１００．５", 100.5),
        (",", {}, "T", "3/12", 0.25),
        (",", {}, "r", "{ until = [0.5, 2], values = [3%, 0.04] }", CURVE),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "90,110", 90.11),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "90,5, 110", [90.5, 110]),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "[90,5; 110]", [90.5, 110]),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "1\u00a0250,5", 1250.5),
        (",", {}, "K", "97,5", None),
        (",", {}, "K", "4,500", None),
        (",", {}, "K", "100 105", None),
        (",", {}, "K", "90;;110", None),
        (",", {}, "K", "90,5, 110,5", None),
        (",", {}, "S0", "100,5", None),
        (",", {}, "S0", "10²", None),
        (",", {}, "q", "n/a", None),
        (",", {"r": 0}, "T", "46461", None),
        (",", {"S0": "4,400.5"}, "K", "4,400,4,500", None),
        (";", {"sigma": "25%", "r": "3%"}, "S0", "1.250", None),
        (";", {"sigma": "25%", "r": "3%"}, "S0", "1,250", None),
        (";", {"sigma": "25%", "r": "3%"}, "K", "90,95", None),
        (";", {"sigma": "0,25", "r": "0,03", "T": "0.5"}, "K", "1.125", None),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "[97,5]", None),
        (";", {"sigma": "0,25", "r": "0,03"}, "K", "90,5,110,5", None),
    ],
)  # fmt: skip
def test_a_cell_has_one_meaning_or_is_at_fault(separator, others, key, typed, meant, tmp_path):
    path = saved(tmp_path, [PLAIN | others | {key: typed}], separator)
    if meant is None:
        assert faults(path)[0].startswith(f"row 2: column {key} = ")
        return
    read, wanted = models(path)["1"], models({"model": {"1": PLAIN | {key: meant}}})["1"]
    assert (read.K, read.parameters.get(key)) == (wanted.K, wanted.parameters.get(key))


def test_a_comma_that_only_the_format_decides_earns_a_warning(tmp_path):
    row = PLAIN | {"sigma": "25%", "r": "3%"}
    (warning,) = load(saved(tmp_path, [row | {"K": "113,74"}])).warnings
    assert 'column K = "113,74": is read as [113, 74]' in warning
    found = models(saved(tmp_path, [row | {"S0": "3.845", "K": "4.750,3"}]))["1"]
    assert (found.parameters["S0"], found.K) == (3845, (4750.3,))


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"S0": "5.384"}, 'column S0 = "5.384": is read as 5.384; if its point divides thousands'),
        ({"past_fixings": "968; 1.047"}, "is read as [968, 1.047]; if its point"),
        ({"past_fixings": "96,125; 104,375"}, "is read as [96125, 104375]; if its comma"),
        ({"K": "103,230.2", "T": 0.5}, "is read as [103, 230.2]; write ; between"),
        ({"S0": "9.169", "K": "1'043,967"}, "is read as 9169; if the table has decimal points"),
        ({"S0": "1,067", "K": "731,780", "T": 0.5}, "holds 731780, which is over 100 times"),
        ({"S0": "105.384", "T": 0.5}, None),
        ({"K": "90,95,100", "T": 0.5}, None),
    ],
)
def test_a_second_meaning_that_no_cell_rules_out_earns_a_warning(cells, said, tmp_path):
    warnings = load(saved(tmp_path, [PLAIN | {"sigma": "25%", "r": "3%"} | cells])).warnings
    assert any(said in warning for warning in warnings) if said else not warnings


@pytest.mark.parametrize(
    "seeds", [range(300), pytest.param(range(300, 1200), marks=pytest.mark.slow)]
)
def test_no_style_of_spreadsheet_is_misread_in_silence(seeds, tmp_path):
    found = spreadsheets.counted(seeds, tmp_path / "book.csv")
    assert not found["misread in silence"] and found["right"] > 0.8 * found.total()


def test_rows_below_a_second_header_that_differs_are_at_fault(tmp_path):
    first, row = "type,S0,K,sigma,r,T,d\n", "black_scholes,100,90,0.25,0.03,1,1\n"
    second = first.replace("S0,K", "K,S0")
    (path := tmp_path / "book.csv").write_text(row.join([first, second, first, ""]))
    above, below, last = faults(path)
    assert below.startswith("row 4: the row: is below a second header, in row 3")
    assert not above and not last


@pytest.mark.parametrize(
    ("typed", "kept"),
    [
        *((text, -1500) for text in ("\u22121500", "(1,500)", "-1\u00a0500", "-1.5E+03")),
        *((text, text) for text in ("007", "12E4", "555 123")),
    ],
)
def test_a_kept_amount_is_a_number_however_it_is_written(typed, kept, tmp_path):
    (entry,) = load(saved(tmp_path, [PLAIN | {"size": typed}]), keep="size").entries
    assert entry.columns["size"] == kept


def test_a_kept_amount_that_only_the_format_decides_earns_a_warning(tmp_path):
    path = saved(tmp_path, [PLAIN | {"sigma": "25%", "r": "3%", "size": "1.000"}])
    (warning,) = load(path, keep="size").warnings
    assert 'column size = "1.000": is read as 1.0; if its point divides thousands' in warning


def test_a_basket_with_bare_commas_and_a_matrix(tmp_path):
    cells = {"S0": "100,95", "weights": "1,-1", "sigma": "0.25,0.3", "rho": "[[1,0.4],[0.4,1]]"}
    meant = SPREAD | {"sigma": [0.25, 0.3], "rho": [[1, 0.4], [0.4, 1]]}
    assert models(saved(tmp_path, [SPREAD | cells])) == models({"model": {"1": meant}})


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        (["04/06/2027", "15/06/2027"], date(2027, 6, 4)),
        (["04/06/2027", "06/15/2027"], date(2027, 4, 6)),
        (["06/06/2027", "2027-07-01"], date(2027, 6, 6)),
        (["04/06/2027", "2027-06-15"], "could be 2027-04-06 or 2027-06-04"),
        (["15/06/2027", "06/15/2027"], "different orders"),
        (["28/06/27", "29/06/27"], "could be 2027-06-28 or 2028-06-27"),
    ],
)
def test_a_column_settles_its_order_of_dates(column, meant, tmp_path):
    path = saved(tmp_path, [DATED | {"T": T, "today": "15/03/2027"} for T in column])
    if isinstance(meant, str):
        with pytest.raises(sweep.WorkflowError, match=f"column T: .*{meant}"):
            load(path, sweeping=False)
    else:
        assert models(path)["1"].parameters["T"] == (meant - date(2027, 3, 15)).days / 365


def test_dates_within_lists_and_curves(tmp_path):
    curve = "{ until = [15/06/2027, 01/09/2027], values = [0.03, 0.04] }"
    row = DATED | {"d": 2, "fixings": "01/04/2027; 15/06/2027", "r": curve}
    curve = {"until": ["2027-06-15", "2027-09-01"], "values": [0.03, 0.04]}
    meant = row | {"fixings": ["2027-04-01", "2027-06-15"], "r": curve}
    assert models(saved(tmp_path, [row])) == models({"model": {"1": meant}})


def test_dates_that_a_spreadsheet_half_converted_earn_a_warning(tmp_path):
    rows = [DATED, *((DATED | {"T": T}).values() for T in (date(2027, 4, 6), "15/06/2027"))]
    (warning,) = load(workbook(tmp_path, rows)).warnings
    assert "row 2: column T" in warning and "exchanged" in warning


def test_a_dataframe_with_objects_and_gaps():
    given = {"a": DATED | {"floating": True, "K": 1}, "b": SPREAD, "c": PLAIN | {"lower": 80}}
    frame = pd.DataFrame(list(given.values()), index=pd.Index(list(given), name="trade"))
    frame["today"], frame["d"] = pd.to_datetime(frame.today), frame.d.astype("Int64")
    frame.at["b", "S0"] = np.array([100, 95])
    before = frame.copy()
    assert models(frame) == models({"table": frame}) == models({"model": given})
    assert list(models(frame.reset_index(drop=True))) == ["1", "2", "3"]
    assert list(models(frame.assign(id=[7.0, 8.5, np.nan]))) == ["7", "8.5", "row 3"]
    assert list(models(frame.assign(ref=list("xyz")), id="REF")) == ["x", "y", "z"]
    assert frame.drop(columns="S0").equals(before.drop(columns="S0"))


def test_what_pandas_saves(tmp_path):
    frame = pd.DataFrame([PLAIN, SPREAD])
    frame.to_csv(tmp_path / "a.csv")
    frame.to_excel(tmp_path / "a.xlsx")
    meant = models({"model": {"1": PLAIN, "2": SPREAD}})
    assert models(tmp_path / "a.csv") == models(tmp_path / "a.xlsx") == meant
    assert models(pd.read_csv(tmp_path / "a.csv")) == meant


def test_any_type_of_model_and_the_key_table(tmp_path):
    (tmp_path / "books").mkdir()
    (tmp_path / "books/f.py").write_text("def f(z, a):\n    return a * z[:, 0]\n")
    rows = [
        {"ref": "f", "type": "python", "function": "f.py:f", "d": 2, "params": "{ a = 2 }"},
        {"ref": "g", "type": "growth", "B": 1, "d": "2; 3", "vary": "{ A = [0.1, 0.2] }"},
    ]
    saved(tmp_path / "books", [row | {"desk": "x", "label": "1,5"} for row in rows])
    text = 'table = { file = "books/book.csv", id = "ref", keep = ["desk"] }\nmethods = ["mc"]\n'
    (tmp_path / "w.toml").write_text(text + '[model.own]\ntype = "growth"\nA = 0\nB = 1\nd = 1\n')
    workflow = load(tmp_path / "w.toml", ["model.g.B=2", "model.own.B=3", "repetitions=4"])
    found = workflow.models
    assert list(found) == ["f", "g[A=0.1]", "g[A=0.2]", "own"] and workflow.repetitions == 4
    assert found["f"].parameters["params"] == {"a": 2} and found["f"].label == "1,5"
    assert [found[name].parameters["B"] for name in ("g[A=0.2]", "own")] == [2, 3]
    assert workflow.columns == ("A", "desk") and found["g[A=0.1]"].d == (2, 3)


def test_each_fault_of_a_row_names_its_place(tmp_path):
    heston = "heston,100,,0.03,1,100,1,0.04,0.04,1,0.3,-0.5"
    plain = "black_scholes,100,0.2,0.03,1,100,1"
    lines = {
        f"a,{plain},,,,,,": "",
        f"a,{plain},,,,,,,": 'row 3 (a): column id = "a": is also the name of row 2',
        f"b,{heston},": "row 4 (b): column scheme: is missing",
        f"c,{heston},qe": "",
        f"d,{plain},0.04,,,,,": 'row 6 (d): column V0 = "0.04": is not a key of black_scholes',
        "e,black_scholes,100,5,0.2,0.03,1,100,1,,,,,,": "row 7 (e): the row: has 15 cells",
        "Total,,500,,,,,,,,,,,": "row 8 (Total): column type: is missing",
    }
    header = "id,type,S0,sigma,r,T,K,d,V0,theta,kappa,xi,rho,scheme"
    (path := tmp_path / "book.csv").write_text("\n".join([header, *lines]))
    for found, cause in zip(faults(path), lines.values(), strict=True):
        assert found.startswith(cause) and bool(found) == bool(cause)
    with pytest.raises(sweep.WorkflowError, match=r"book.csv: row 4 \(b\): column scheme"):
        load(path)


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (BOOK.replace("sigma", "sigmma"), {}, "column sigmma: .*did you mean sigma.*--keep"),
        (BOOK.replace("past_fixings", "SIGMA"), {}, "column SIGMA: is there twice"),
        (BOOK.replace("id,type", "id,kind"), {"keep": "kind"}, "column type: is missing"),
        (BOOK, {"keep": "desk"}, 'keep = "desk": there is no such column'),
        (BOOK, {"id": "idd"}, "did you mean id"),
        (BOOK, {"outputs": "price,detla"}, 'did you mean "delta"'),
        (BOOK.replace("007,", '"007,'), {}, "row 2 cannot be read"),
        (HEADER, {}, "has no rows"),
        (BOOK.removeprefix(HEADER), {}, "has no header"),
        ("", {}, "is empty"),
        (BOOK.replace("007", "0\x007"), {}, "holds NUL bytes"),
        (b"PK\x03\x04 cut short", {}, "is not a whole workbook"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
    ],
)
def test_a_table_that_is_refused(data, keywords, cause, tmp_path):
    (path := tmp_path / "book.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    with pytest.raises(sweep.WorkflowError, match=cause):
        load(path, sweeping=False, **keywords)


def test_keywords_that_have_nothing_to_act_on():
    with pytest.raises(sweep.WorkflowError, match=r"keep: .*there is no table"):
        load("quick", keep=["desk"])
    with pytest.raises(sweep.WorkflowError, match="outputs: is for options"):
        load("growth", outputs=["delta"])


def test_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 3)
    rows = [PLAIN] * 4
    excel = workbook(tmp_path, [PLAIN, *(row.values() for row in rows)])
    for source in (saved(tmp_path, rows), excel, pd.DataFrame(rows)):
        with pytest.raises(sweep.WorkflowError, match="past the limit of 3 rows"):
            load(source)
    assert len(models(saved(tmp_path, rows[:3]))) == 3
    monkeypatch.setattr(sheets, "MAX_BYTES", 10**6)
    with zipfile.ZipFile(excel, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 10**6)
    with pytest.raises(sweep.WorkflowError, match="1 MB when it is unpacked"):
        load(excel)
