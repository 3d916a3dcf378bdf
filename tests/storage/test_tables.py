"""Tables as gauges, spreadsheets and scripts save them."""

import datetime
import re

import numpy as np
import openpyxl
import pytest
import xlwt

from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

from support.layouts import write_xls

ROWS = ["9.8,9.9,9.7,9.9,9.8,9.6", "9.9,6.1,9.8,9.7,9.9,9.8", "9.7,9.8,9.9,9.8,9.6,3.1"]
WALL = np.array([row.split(",") for row in ROWS], float)
BODY = "\n".join(ROWS) + "\n"
PITCH = {"pitch_mm": 2}
MM = {"length_unit": "mm"}
POINTS = [(x, y, WALL[y // 2, x // 2]) for y in (0, 2, 4) for x in range(0, 12, 2)]


def labelled(*labels, after="", rows=ROWS):
    return "".join(f"{label},{row}{after}\n" for label, row in zip(labels, rows, strict=True))


def in_unit(text, unit):
    return re.sub(r"\d\.\d", rf"\g<0>{unit}", text)


def mirrored(text):
    return "".join(",".join(line.split(",")[::-1]) + "\n" for line in text.splitlines())


def turned(line):
    """With x down the rows."""
    return "".join(
        line.format(x=10 + 2 * n, v=",".join(map(str, column))) + "\n"
        for n, column in enumerate(WALL.T)
    )


def listed(line):
    return "".join(
        line.format(x=x, y=y, v=v, n=n, c="ABCDEF"[x // 2], r=y // 2 + 1) + "\n"
        for n, (x, y, v) in enumerate(POINTS, 1)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, **hints):
        (tmp_path / "file").write_text(text)
        return read_scan(tmp_path / "file", Hints(**hints))

    return read


@pytest.mark.parametrize(
    ("text", "hints", "origin"),
    [
        (",1,2,3,4,5,6\n" + labelled(*"ABC"), PITCH, (0, 0)),
        ("Row,1,2,3,4,5,6\n" + labelled(*"ABC"), PITCH, (0, 0)),
        ("1,2,3,4,5,6\n" + labelled(*"ABC"), PITCH, (0, 0)),
        ("A,B,C,D,E,F\n" + labelled(1, 2, 3), PITCH, (0, 0)),
        ("Y,A,B,C,D,E,F\n" + labelled(1, 2, 3), PITCH, (0, 0)),
        ("Row/Col,1,2,3,4,5,6\n" + labelled(1, 2, 3), PITCH, (0, 0)),
        ("Row,Col 1,Col 2,Col 3,Col 4,Col 5,Col 6\n" + labelled(1, 2, 3), PITCH, (0, 0)),
        ("Band,12:00,2:00,4:00,6:00,8:00,10:00\n" + labelled(1, 2, 3), PITCH, (0, 0)),
        (",A,B,C,D,E,F\n" + labelled(1, 2, 3).replace("\n3", "\n,,,,,,\n3"), PITCH, (0, 0)),
        ("Row,A,B,C,D,E,F\n-,mm,mm,mm,mm,mm,mm\n" + labelled(1, 2, 3), PITCH, (0, 0)),
        ("1,2,3,4,5,6\n" + BODY + "1,2,3,4,5,6\n", PITCH, (0, 0)),
        ("N,NE,SE,S,SW,NW\n" + BODY, PITCH, (0, 0)),
        ("1,2,3,4,5,6\n" + BODY, PITCH, (0, 0)),
        ("Gauge,38DL\nVelocity,5900\n\n" + BODY + "Operator,A N\n", PITCH, (0, 0)),
        ("MATLAB export\n" + BODY, PITCH, (0, 0)),
        (",A,B,C,D,E,F,Min\n" + labelled(1, 2, 3, after=",3") + "Min" + ",3" * 7, PITCH, (0, 0)),
        ("0,10,12,14,16,18,20\n" + labelled(50, 52, 54), PITCH, (10, 50)),
        ("NaN,10,12,14,16,18,20\n" + labelled(50, 52, 54), MM, (10, 50)),
        ("10,12,14,16,18,20\n" + labelled(50, 52, 54), MM, (10, 50)),
        ("y\\x (cm),1,1.2,1.4,1.6,1.8,2\n" + labelled(5, 5.2, 5.4), {}, (10, 50)),
        ("y (cm) \\ x (mm),10,12,14,16,18,20\n" + labelled(5, 5.2, 5.4), {}, (10, 50)),
        ("Index (mm),10,12,14,16,18,20\n" + labelled(50, 52, 54), {}, (10, 50)),
        (",10mm,12mm,14mm,16mm,18mm,20mm\n" + labelled("5 cm", "5.2 cm", "5.4 cm"), {}, (10, 50)),
        (",x=10,x=12,x=14,x=16,x=18,x=20\n" + labelled("y=50", "y=52", "y=54"), MM, (10, 50)),
        (",A,B,C,D,E,F\n" + labelled(50, 52, 54), PITCH, (0, 50)),
        (
            "ScanStart (mm) = 10\nScan Resol. (mm) = 2\n"
            "IndexStart (mm) = 50\nIndex Resol. (mm) = 2\n" + BODY,
            PITCH,
            (10, 50),
        ),
        (",x_10,x_12,x_14,x_16,x_18,x_20\n" + labelled(50, 52, 54), MM, (10, 50)),
        (labelled(54, 52, 50, rows=ROWS[::-1]) + ",10,12,14,16,18,20\n", MM, (10, 50)),
        (",X (mm),,,,,\nY (mm),10,12,14,16,18,20\n" + labelled(50, 52, 54), {}, (10, 50)),
        (",w,w,w,w,w,w\nx_mm,10,12,14,16,18,20\ny_mm,,,,,,\n" + labelled(50, 52, 54), {}, (10, 50)),
        ("Scan\\Index (mm),50,52,54\n" + turned("{x},{v}"), {}, (10, 50)),
        ("X↓ Y→ (mm),50,52,54\n" + turned("{x},{v}"), {}, (10, 50)),
        (",y=50,y=52,y=54\n" + turned("x={x},{v}"), MM, (10, 50)),
        ("# dx = 2 mm\n# dy = 0.2 cm\n# x0 = 10 mm\n# y0 = 50 mm\n" + BODY, {}, (10, 50)),
        ("Grid spacing (mm),2\n" + BODY, {"pitch_mm": 5}, (0, 0)),
        (",A,B,C,D,E,F\n" + labelled("Row 3", "Row 2", "Row 1", rows=ROWS[::-1]), PITCH, (0, 0)),
        (",1,2,3,4,5,6\n" + labelled(*"CAB", rows=[ROWS[2], *ROWS[:2]]), PITCH, (0, 0)),
        (mirrored(",A,B,C,D,E,F\n" + labelled(1, 2, 3)), PITCH, (0, 0)),
        (",1,2,3,4,5,6\n" + labelled(*"GHJ"), PITCH, (0, 0)),
        (",11,12,13,14,15,16\n" + labelled(*"ABC"), PITCH, (20, 0)),
        ("Row,A,B,C,D,E,F,Remarks\n" + labelled(1, 2, 3, after=",seen"), PITCH, (0, 0)),
        (BODY.replace("\n", ",,Least,3.1\n", 1), PITCH, (0, 0)),
        ("Date,Row,A,B,C,D,E,F\n" + labelled("1 May,1", "1 May,2", "2 May,3"), PITCH, (0, 0)),
        (",A,B,C,D,E,F\n" + labelled(1, 2, ",A,B,C,D,E,F\n3"), PITCH, (0, 0)),
        (
            "Echo\n" + 2 * "80,81,80,79,80,80\n" + "\nWall\n" + BODY,
            PITCH | {"variable": "Wall"},
            (0, 0),
        ),
        ("Scale factor = 0.1\n" + BODY.replace(".", ""), PITCH, (0, 0)),
        (
            "".join(
                f"{n},{','.join(map(str, c))}\n"
                for n, c in zip("xyv", zip(*POINTS, strict=True), strict=True)
            ),
            MM,
            (0, 0),
        ),
        ("% Length unit: mm\n% x y wall\n" + listed("{x} {y} {v}"), {}, (0, 0)),
        ("Stage X (mm),Stage Y (mm),Wall\n" + listed("{x},{y},{v}"), {}, (0, 0)),
        ("xPosMm,yPosMm,wall\n" + listed("{x},{y},{v}"), {}, (0, 0)),
        ("x_mm,y_mm,z_mm,wall\n" + listed("{x},7,{y},{v}"), {"variable": "wall"}, (0, 0)),
        ("Point,PosX_mm,PosY_mm,Wall\n" + listed("{n},{x},{y},{v}"), {}, (0, 0)),
        ("Time (s),X [mm],Y [mm],Wall\n" + listed("{n}.5,{x},{y},{v}"), {}, (0, 0)),
        ('"x_mm","y_mm","wall"\n' + listed('"{n}",{x},{y},{v}'), {}, (0, 0)),
        ("x,y,wall,a,b,c,d\n" + listed("{x},{y},{v},ok,ok,ok,ok") + "Min,,3.1\n", MM, (0, 0)),
        ("Gauge,45\nID,Thickness,Flags\n" + listed("{c}0{r},{v},M-A"), PITCH, (0, 0)),
        ("Row,Column,Thickness\n" + listed("{r},{c},{v}"), PITCH, (0, 0)),
        ("Axial (mm),Circ (mm),Wall\n" + listed("{x},{y},{v}"), {}, (0, 0)),
        ("x_mm,z_mm,wall\n" + listed("{x},{y},{v}"), {}, (0, 0)),
        ("x_mm,y_mm,Re,Im\n" + listed("{x},{y},1,{v}"), {"complex_part": "imaginary"}, (0, 0)),
        ("x_mm y_mm z\n" + listed("{x} {y} ({v}-2j)"), {"complex_part": "real"}, (0, 0)),
        ("No,a (mm),b (mm),c\n" + listed("{n},{x},{y},{v}"), {"axes": "-,x,y,value"}, (0, 0)),
        (listed("{x},{y},80,3.4,{v}"), {"axes": "x,y,-,-,value"} | MM, (0, 0)),
    ],
)
def test_labels_and_axes_are_never_readings(read, text, hints, origin):
    scan = read(text, **hints)
    assert scan.samples[..., 0] == pytest.approx(WALL)
    assert scan.x_mm == pytest.approx(origin[0] + np.arange(0, 12, 2))
    assert scan.y_mm == pytest.approx(origin[1] + np.arange(0, 6, 2))


@pytest.mark.parametrize("mark", ["ND", "", "---", "--.--", "N/A", "***", "OBS", "1.#QNAN"])
@pytest.mark.parametrize("label", ["", "Row {},", "{},"])
def test_the_first_and_last_rows_stay_however_few_their_readings(read, mark, label):
    sparse = f"{mark}," * 5 + "2.5"
    rows = [label.format(n) + row for n, row in enumerate([sparse, *ROWS, sparse], start=1)]
    wall = read("\n".join(rows) + "\n", **PITCH).samples[..., 0]
    assert wall[1:-1] == pytest.approx(WALL)
    assert np.array_equal(wall[[0, -1]], [[*[np.nan] * 5, 2.5]] * 2, equal_nan=True)


@pytest.mark.parametrize("labels", [("R1", "R2", "R4"), "ABD", (1, 2, 4)])
def test_a_row_that_its_labels_skip_keeps_its_place(read, labels):
    positions, wall = read(",P,Q,R,S,T,U\n" + labelled(*labels), **PITCH).points()
    assert positions[wall.argmin()].tolist() == [10, 6]


@pytest.mark.parametrize("unit", [" mm", "mm", "%", " µs"])
@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("Grid spacing,2 mm\n" + BODY, {}),
        ("Row,A,B,C,D,E,F\n" + labelled(1, 2, 3), PITCH),
        (",0 mm,2 mm,4 mm,6 mm,8 mm,10 mm\n" + labelled("0 mm", "2 mm", "4 mm"), MM),
        (listed("{x} mm,{y} mm,{v}"), {"axes": "x,y,value"}),
    ],
)
def test_a_unit_may_follow_every_reading(read, text, hints, unit):
    scan = read(in_unit(text, unit), **hints)
    assert scan.samples[..., 0] == pytest.approx(WALL)
    assert scan.x_mm == pytest.approx(np.arange(0, 12, 2))
    assert scan.unit == unit.strip()


def test_a_lone_reading_with_its_unit_is_no_title(read):
    scan = read(in_unit(",,3.1,,,\n" + BODY, " mm"), **PITCH)
    assert scan.samples[0, 2, 0] == pytest.approx(3.1)


def test_the_unit_of_the_axes_is_not_that_of_few_readings(read):
    scan = read(",0 mm,2 mm,4 mm,6 mm\n0 mm,80,ND,ND,75\n2 mm,ND,40,ND,ND\n")
    assert not scan.unit
    assert scan.x_mm == pytest.approx([0, 2, 4, 6])


@pytest.mark.parametrize("corner", ["ROW", "row", "ID", "No", "nr", "R", "X", "POS", "#"])
@pytest.mark.parametrize("letters", ["A,B,C,D,E,F", "a,b,c,d,e,f", "AA,AB,AC,AD,AE,AF"])
def test_a_corner_in_any_case_is_not_a_columns_letter(read, corner, letters):
    scan = read(f"{corner},{letters}\n" + labelled(11, 12, 13), axes="yx", **PITCH)
    assert np.sort(scan.samples, None) == pytest.approx(np.sort(WALL, None))


@pytest.mark.parametrize("header", ["Y,A", "y,a", "Y,A,B,Weld", "Y,N,NE,E", "ID,A", "ID,N,NE,E"])
def test_a_short_corner_before_letters_in_no_clear_order(read, header):
    width = header.count(",")
    rows = [",".join(row.split(",")[:width]) for row in ROWS]
    scan = read(f"{header}\n" + labelled(50, 52, 54, rows=rows), axes="yx", **PITCH, **MM)
    assert scan.samples.ravel() == pytest.approx(WALL[:, :width].ravel())


@pytest.mark.parametrize(
    "header",
    [
        "AY,AZ,BA,BB,BC,BD",
        "H,J,K,L,M,N",
        "N,NE,E,SE,S,SW",
        "Y,AA,Weld,AC,AE,AG",
        "ID,IE,Weld,IF,IG,IH",
    ],
)
def test_a_first_column_of_rising_readings_is_no_axis(read, header):
    rows = [f"{first},{row[4:]}" for first, row in zip((3.1, 9.7, 9.9), ROWS, strict=True)]
    scan = read("\n".join([header, *rows]) + "\n", axes="yx", **PITCH)
    assert scan.samples[:, 0, 0] == pytest.approx([3.1, 9.7, 9.9])


@pytest.mark.parametrize("header", ["ROW,A,B,C,D,E,F", "row,a,b,c,d,e,f"])
def test_a_grid_from_right_to_left_may_name_its_row_numbers(read, header):
    scan = read(mirrored(f"{header}\n" + labelled(1, 2, 3)), **PITCH)
    assert scan.samples[..., 0] == pytest.approx(WALL)


def test_an_empty_line_within_a_bare_matrix_is_noted(read):
    assert "broken at line 4" in read(BODY + "\n" + BODY, **PITCH).notes[-1]
    assert "broken" not in " ".join(read(BODY.replace("\n", "\n\n"), **PITCH).notes)


def test_uneven_axes_place_their_readings(read):
    positions, wall = read("0,10,12,15,16,19,20\n" + labelled(50, 51, 57), **MM).points()
    assert wall[:, 0] == pytest.approx(WALL.ravel())
    assert positions[8].tolist() == [15, 51]


def test_an_empty_margin_below_a_title_keeps_its_place(read):
    scan = read("Wall\n,,,,,,\n" + labelled("", "", ""), **PITCH)
    assert scan.samples[1:, 1:, 0] == pytest.approx(WALL)


@pytest.mark.parametrize("slopes", [(1, 0), (0, 1), (1, 1), (0.5, -0.25)])
def test_the_readings_of_a_wedge_are_not_an_axis(read, slopes):
    wedge = 1 + np.add.outer(slopes[1] * np.arange(8), slopes[0] * np.arange(9))
    text = "".join(",".join(map(str, row)) + "\n" for row in wedge)
    assert read(text, **PITCH).samples[..., 0] == pytest.approx(wedge)


@pytest.mark.parametrize(
    ("line", "missing"),
    [("NODATA_value 6.1", 1), ("# missing value: 6.1", 1), ("No data = 3", 1), ("Missing: 3", 0)],
)
def test_a_declared_code_is_a_missing_reading(read, line, missing):
    scan = read(f"{line}\n{BODY}".replace("3.1", "3"), **PITCH)
    assert np.isnan(scan.samples).sum() == missing


@pytest.mark.parametrize(
    ("text", "hints", "asked"),
    [
        (listed("{x},{y},80,3.4,{v}"), {}, "--axes x,y,value"),
        (listed("{n},{x},{y},80,3.4,{v}"), PITCH, "--axes x,y,value"),
        ("Along (mm),Round (mm),A (%),T (us),W (mm)\n" + BODY[:19] + "\n", PITCH, "Along"),
        ("0,10,15,20,25,30,35\n" + labelled(50, 55, 60), PITCH, "--length-unit$"),
        ("x_mm,10,12,14,16,18,20\n" + labelled(50, 52, 54), {}, "--axes xy"),
        ("x (deg),y (mm),v\n" + listed("{x},{y},{v}"), {}, "'deg'"),
        (BODY + "3.1,HOLE,HOLE,HOLE,HOLE,HOLE\n", PITCH, "line 4: 'HOLE'"),
        (BODY + "9.8,9.9", PITCH, "cut short"),
        ("Wall\n" + BODY + "\nEcho\n" + BODY, PITCH, "'Wall', 'Echo' with --variable"),
        (
            "".join(",".join(map(str, c)) + "\n" for c in zip(*POINTS, strict=True)),
            PITCH,
            "long rows",
        ),
        ("Index Qty. (sample) = 4\n" + BODY, PITCH, "cut short"),
        (in_unit(BODY, " mm") + "0.3 in," * 5 + "0.2 in\n", PITCH, "line 4: '0.2 in'"),
        ("0.3 in," * 5 + "0.2 in\n" + in_unit(BODY, " mm"), PITCH, "line 1: '0.2 in'"),
        ("<html><table>\n<tr><td>9.8</td></tr>\n", PITCH, "HTML or XML.*save it"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, hints, asked):
    with pytest.raises(BadFileError, match=asked):
        read(text, **hints)


@pytest.mark.parametrize("cut", [2, 3, 5])
def test_a_list_that_ends_within_a_line_says_so(read, cut):
    scan = read(("x_mm,y_mm,v\n" + listed("{x},{y},{v}"))[:-cut])
    assert any("cut short" in note for note in scan.notes)


def test_a_list_with_fewer_points_than_it_declares_says_so(read):
    scan = read("Points: 20\nx_mm,y_mm,v\n" + listed("{x},{y},{v}"))
    assert "cut short: it declares 20 points" in scan.notes[1]


def test_options_that_contradict_the_file_are_noted_and_move_nothing(read):
    scan = read("mm,10,12,14,16,18,20\n" + labelled(54, 52, 50), pitch_mm=5, length_unit="in")
    assert scan.samples[::-1, :, 0] == pytest.approx(WALL)
    assert (scan.x_mm[-1], scan.y_mm[-1]) == (20, 54)
    assert "--pitch-mm 5" in " ".join(scan.notes)
    assert "--length-unit in" in " ".join(scan.notes)


@pytest.mark.parametrize(
    ("header", "step", "hints"),
    [
        ("Time (us),A0,A1,A2,A3,A4,A5\n", 0.02, PITCH),
        ("t [ns],0 mm,2 mm,4 mm,6 mm,8 mm,10 mm\n", 20, {}),
        ("Time,A0,A1,A2,A3,A4,A5\nus,V,V,V,V,V,V\n", 0.02, PITCH),
        ("ToF [us],A0,A1,A2,A3,A4,A5\n", 0.02, PITCH),
        ("us,A0,A1,A2,A3,A4,A5\n", 0.02, PITCH),
        ("Time (s),0,2,4,6,8,10\n", 2e-8, MM),
        ("Time,A0,A1,A2,A3,A4,A5\n", 0.02, PITCH | {"sample_rate_mhz": 50}),
        ("", 2e-8, PITCH | {"axes": "tx"}),
    ],
)
def test_a_time_column_is_not_a_trace(read, header, step, hints):
    rows = [f"{(500 + n) * step:g},{row}\n" for n, row in enumerate(3 * ROWS)]
    scan = read(header + "".join(rows), **hints)
    assert pytest.approx(np.tile(WALL, (3, 1))) == scan.samples[0].T
    assert (scan.x_mm[-1], scan.t0_s, scan.sample_rate_hz) == pytest.approx((10, 10e-6, 50e6))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Sample,Time (us),{}", "{n},{t:g},{row}"),
        ("{},t_us", "{row},{t:g}"),
        (",{},t_us", "{n},{row},{t:g}"),
    ],
)
def test_a_time_column_may_stand_anywhere(read, header, line):
    rows = [line.format(n=n, t=10 + n / 50, row=row) for n, row in enumerate(3 * ROWS)]
    scan = read("\n".join([header.format("A0,A1,A2,A3,A4,A5"), *rows, ""]), **PITCH)
    assert pytest.approx(np.tile(WALL, (3, 1))) == scan.samples[0].T
    assert (scan.t0_s, scan.sample_rate_hz) == pytest.approx((10e-6, 50e6))


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("Time (us),1,1.5,2,2.5,3,3.5\n" + labelled("A0", "A1", "A2"), PITCH),
        (
            "x_mm,y_mm,1 us,1.5 us,2 us,2.5 us,3 us,3.5 us\n" + labelled("0,0", "2,0", "4,0"),
            {"axes": "nt"},
        ),
    ],
)
def test_the_times_may_head_the_columns(read, text, hints):
    scan = read(text, **hints)
    assert scan.samples[0] == pytest.approx(WALL)
    assert (scan.t0_s, scan.sample_rate_hz, scan.unit) == (1e-6, 2e6, "")


def test_a_unit_of_time_between_two_axes_is_that_of_the_readings(read):
    scan = read("ToF (us),10,12,14,16,18,20\n" + labelled(50, 52, 54), **MM)
    assert scan.samples[..., 0] == pytest.approx(WALL)


def test_a_row_for_each_trace(read):
    text = "x_mm,y_mm,s0,s1,s2,s3,s4,s5\n" + labelled("0,0", "5,1", "2,9")
    assert read(text, axes="nt", sample_rate_mhz=1, t0_us=0).samples == pytest.approx(WALL)


def test_a_matrix_past_the_limit_is_refused_before_it_is_parsed(read):
    with pytest.raises(BadFileError, match="5,000 × 4,000 points, more than the limit"):
        read(("7," * 4999 + "7\n") * 4000, **PITCH)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("save", [save_workbook, write_xls])
def test_a_workbook_with_two_grids_asks_which(tmp_path, save):
    typed = [["Shell course 2"], [], *WALL.tolist()]
    typed[2][:2] = ["9,8", " 9.9 "]
    path = save(tmp_path / "book", Old=(WALL + 1).tolist(), New=typed)
    with pytest.raises(BadFileError, match=r"--sheet.*Old, New"):
        read_scan(path, Hints(**PITCH))
    assert read_scan(path, Hints(sheet="New", **PITCH)).samples[..., 0] == pytest.approx(WALL)


def test_the_titles_of_a_sheets_axes_say_which_is_which(tmp_path):
    rows = [[None, 10 + 2 * n, *column] for n, column in enumerate(WALL.T.tolist())]
    rows[2][0] = "X position (mm)"
    path = save_workbook(
        tmp_path / "a.xlsx",
        Wall=[[None, None, "Y position (cm)"], [None, None, 5, 5.2, 5.4], *rows],
    )
    scan = read_scan(path)
    assert scan.samples[..., 0] == pytest.approx(WALL)
    assert (scan.x_mm[0], scan.y_mm[0]) == pytest.approx((10, 50))


def test_a_formula_without_a_value_is_no_missing_reading(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", Wall=[*WALL.tolist(), [9, "=A1-5", 9, 9, 9, 9]])
    with pytest.raises(BadFileError, match="formula in cell B4"):
        read_scan(path, Hints(**PITCH))


@pytest.mark.parametrize("value", [datetime.date(2024, 6, 1), True, "#DIV/0!"])
def test_what_an_xls_file_only_stores_as_a_number_is_no_reading(tmp_path, value):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Wall", cell_overwrite_ok=True)
    for (row, column), reading in np.ndenumerate(WALL):
        sheet.write(row, column, reading)
    if value == "#DIV/0!":
        sheet.row(1).set_cell_error(3, value)
    else:
        sheet.write(1, 3, value, xlwt.easyxf(num_format_str="d.m"))
    book.save(str(tmp_path / "a.xls"))
    if value == "#DIV/0!":
        assert np.isnan(read_scan(tmp_path / "a.xls", Hints(**PITCH)).samples[1, 3, 0])
    else:
        with pytest.raises(BadFileError, match=r"line 2: .* is not a number"):
            read_scan(tmp_path / "a.xls", Hints(**PITCH))
