"""Each file is written from known values, which are the source of truth."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from dbs_plant.files import read_signal
from dbs_plant.files.text import lines, rows
from dbs_protocol.errors import InputError

N = 300
VALUES = np.random.default_rng(0).normal(0, 20, N).round(2)
ROWS = [f"{i / 250:.3f},{value}" for i, value in enumerate(VALUES)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "time,lfp\n" + BODY
COLUMN = "\n".join(map(str, VALUES)) + "\n"
START = datetime(2024, 3, 4, 23, 59, 59, 500_000)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "a.csv"
        path.write_text(text, encoding="utf-8")
        return read_signal(path, **options)

    return read


def table(header, row):
    return "\n".join([header, *(row(i, value) for i, value in enumerate(VALUES))])


def moment(i):
    return START + timedelta(milliseconds=4 * i)


def with_row(index, row):
    return "\n".join(["time,lfp", *ROWS[:index], row, *ROWS[index + 1 :]])


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": "Time (s)  lfp (uV)\n" + BODY.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "quoted commas": table("time,lfp", lambda i, v: f'"{i / 250}","{v}"'.replace(".", ",")),
    "titles": 'Patient 7, left\n2024\n# a "comment\nRate,250\n\n' + CLEAN,
    "commented header": "# time,lfp\n" + BODY,
    "units row": table("time,lfp\nms,µV", lambda i, v: f"{4 * i},{v}"),
    "no header": BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "unicode minus": CLEAN.replace("-", "−"),
    "index": table(",time,lfp", lambda i, v: f"{i},{i / 250},{v}"),
    "index and no header": table("", lambda i, v: f"{i + 1},{i / 250},{v}"),
    "numbered columns": table(",0,1", lambda i, v: f"{i},{i / 250},{v}"),
    "row names": table('"time" "lfp"', lambda i, v: f'"{i + 1}" {i / 250} {v}'),
    "labels": table("state,time,lfp", lambda i, v: f'"on, 3 mA",{i / 250},{v}'),
    "time last": table("lfp,time_us", lambda i, v: f"{v},{4000 * i}"),
    "unix s": table("t,lfp", lambda i, v: f"{1.7e9 + i / 250:.3f},{v}"),
    "unix ns": table("t,lfp", lambda i, v: f"{1_700_000_000_123_456_789 + 4_000_000 * i},{v}"),
    "iso": table("when,lfp", lambda i, v: f"{moment(i).isoformat()}Z,{v}"),
    "month name": table("when,lfp", lambda i, v: f"{moment(i):%d %b %Y %H:%M:%S.%f},{v}"),
    "full-width digits": CLEAN.replace("0.000", "０．０００"),
    "local date": table("when,lfp", lambda i, v: f"{moment(i):%d/%m/%Y %H:%M:%S.%f},{v}"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_signal(read, form):
    signal = read(SAME[form])
    np.testing.assert_array_equal(signal.values, VALUES)
    assert (signal.rate_hz, signal.notes) == (250, ())


@pytest.mark.parametrize("header", ["", "lfp\n", "LFP, left\n"])
@pytest.mark.parametrize("mark", ".,")
def test_a_single_column(read, header, mark):
    signal = read(header + COLUMN.replace(".", mark), rate_hz=100)
    np.testing.assert_array_equal(signal.values, VALUES)


def test_pairs_of_integers_need_a_header(read):
    body = table("", lambda i, v: f"{int(abs(v))},{i % 7 + 1}")
    with pytest.raises(InputError, match="two columns or one number"):
        read(body, rate_hz=100)
    assert read("a,b" + body, rate_hz=100, channel="b").values[1] == 2
    assert read("a" + body, rate_hz=100).values[1] == int(abs(VALUES[1])) + 0.2


def test_thousands_separators(read):
    text = table("time;lfp", lambda i, v: f"{i / 250};{100 * v:,.1f}")
    np.testing.assert_allclose(read(text).values, 100 * VALUES)
    with pytest.raises(InputError, match="decimals or thousands"):
        read(table("time_ms,lfp", lambda i, v: f'{i},"{100 * v:,.0f}"'))


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "#N/A", "inf"])
@pytest.mark.parametrize("index", [0, 10])
def test_a_missing_cell_is_nan(read, cell, index):
    signal = read(with_row(index, f"{index / 250},{cell}"))
    np.testing.assert_array_equal(signal.values, np.where(np.arange(N) == index, np.nan, VALUES))
    assert "1 of 300" in signal.notes[0]


def test_a_quoted_empty_cell_in_a_single_column_is_nan(read):
    signal = read('lfp\n""\n' + COLUMN, rate_hz=100)
    np.testing.assert_array_equal(signal.values, [np.nan, *VALUES])


def test_an_empty_row_with_no_time_column_is_noted(read):
    assert "line 2" in read("1.5\n\n" + COLUMN, rate_hz=100).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_row(10, "0.040,oops"), r"line 12 \('oops'\) is not a number"),
        (with_row(0, "0.000,oops"), r"line 2 \('oops'\) is not a number"),
        (with_row(0, "#REF!,1.5"), r"line 2 \('#REF!'\) is not a number"),
        ("lfp\n#DIV/0!\n" + COLUMN, "line 2 .* is not a number"),
        (table("time_ms;lfp", lambda i, v: f"{i};{100 * v:,.0f}".replace(",", ".")), "thousands"),
        (
            table("a,b", lambda i, v: f"{v if i % 3 == 0 else f'({v})'},{v}"),
            "line 3 .* not a number",
        ),
        (with_row(10, "0.001,1"), r"backwards at line 12 \('0.001'\)"),
        (with_row(10, ",1"), "no time at line 12"),
        (with_row(10, "0.040,1,5"), "line 12 .* 3 cells"),
        (with_row(10, '0.040,"1'), "quote on line 12"),
        (with_row(10, f"{ROWS[10]}\n{ROWS[10]}"), "repeats at line 13"),
        (with_row(N - 1, "1e9,1"), "time jumps"),
        (CLEAN.replace(".", ","), "2 names, but the rows have 4"),
        (table("time,lfp,b", lambda i, v: f"{i / 250},{v} mV,{v}"), "line 2 .* not a number"),
        ("time,lfp\n", "no rows of numbers"),
        ("time,lfp\n0,1\n0.1,2\n", "too few samples"),
        (COLUMN, "--rate"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def lines_of(row):
    return "".join(row(i, value) + "\n" for i, value in enumerate(VALUES))


LABCHART = "Interval=\t4 ms\nChannelTitle=\tSTN\tACC\nRange=\t10 V\t10 V\n"
BIOPAC = "a.acq\n4 msec/sample\n2 channels\nSTN\nmV\nACC\ng\n"
COMMENTED = lines_of(lambda i, v: f"{i / 250}\t{v}\t1" + "\t#* on" * (i == 7))
VENDORS = {
    "LabChart": LABCHART + COMMENTED,
    "LabChart in blocks": (LABCHART + COMMENTED) * 2,
    "LabChart with no times": LABCHART + lines_of(lambda i, v: f"{v}\t1"),
    "BIOPAC": f"{BIOPAC}min\tCH1\tCH2\t\n\t{N}\t{N}\t\n"
    + lines_of(lambda i, v: f"{i / 15000:.3g}\t{v}\t1\t"),
    "BIOPAC with no times": f"{BIOPAC}CH1\tCH2\t\n{N}\t{N}\t\n"
    + lines_of(lambda i, v: f"{v}\t1\t"),
    "counts": f"# fs: 0.25 kHz\nSTN\n{N}\n{COLUMN}",
    "OpenBCI": "%Sample Rate = 250 Hz\nSample Index, STN, Timestamp\n"
    + lines_of(lambda i, v: f"{i % 256}, {v}, {1_600_000_000_000 + i // 10 * 40}"),
    "a counter first": "Sampling frequency (Hz): 250\nn,STN\n"
    + lines_of(lambda i, v: f"{i % 64},{v}"),
    "rows": f"time_s,{','.join(str(i / 250) for i in range(N))}\nSTN,{','.join(map(str, VALUES))}",
}


@pytest.mark.parametrize("form", VENDORS)
@pytest.mark.parametrize("large", [False, True])
def test_what_programs_write(read, monkeypatch, form, large):
    if large and form != "rows":
        monkeypatch.setattr(lines, "_LARGE_BYTES", 0)
        monkeypatch.setattr(lines, "_HEAD", 40)
        monkeypatch.setattr(rows, "_CELLS_AT_ONCE", 50)
    signal = read(VENDORS[form])
    np.testing.assert_array_equal(signal.values, VALUES)
    assert (signal.rate_hz, signal.name) == (250, "STN")


def test_a_counter_alone_or_a_doubtful_layout_is_refused(read):
    with pytest.raises(InputError, match="is a counter"):
        read(lines_of(lambda i, v: f"{i % 64}"), rate_hz=250)
    with pytest.raises(InputError, match="30 rows of 60 cells"):
        read("\n".join(",".join(map(str, VALUES[i : i + 60])) for i in range(30)), rate_hz=250)
