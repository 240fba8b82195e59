"""A file as people really save it reads like a clean one, or says what settles it."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aftershock.model.errors import InputError
from aftershock.model.times import SECOND, parse_time
from tests.support import files
from tests.support.markets import at, quote, trade

CSV = """type,symbol,ts,price,size,bid,ask
quote,XYZ,2024-03-05T15:00:00Z,,,1099.5,1100.5
trade,XYZ,2024-03-05T10:00:01.25-05:00,1100.25,1000,,
trade,A/B,1709650802000,7,,,
"""
EVENTS = [quote(0, 1099.5, 1100.5), trade(1.25, 1100.25, size=1_000), trade(2, 7, "A/B")]
NEW_YORK = ZoneInfo("America/New_York")


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return content.getvalue()


def parquet(frame):
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


TYPED = pl.DataFrame(EVENTS).with_columns(
    pl.col("ts").cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone("Asia/Tokyo"),
    pl.col("symbol").cast(pl.Categorical),
    pl.col("price").cast(pl.Decimal(10, 2)),
    pl.col("bid").cast(pl.Float32),
)
FORMS = {
    "clean": CSV,
    **{
        code: CSV.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(**{"a/ticks.csv": CSV, "__MACOSX/._ticks.csv": "x"}),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace(",", " ,\xa0"),
    "quoted": re.sub(r"([^,\n]+)", r' "\1"', CSV),
    "capitals": CSV.upper(),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "thousands points": re.sub(r";1(\d\d\d\b)", r";1.\1", CSV.replace(",", ";").replace(".", ",")),
    "thousands commas": re.sub(r",1(\d\d\d\b[\d.]*)", r',"1,\1"', CSV),
    "title and empty rows": "sep=,\nTicks, March\n\n" + CSV.replace("\n", "\n\n") + ",,,,,,\n",
    "no type": "\n".join(line.partition(",")[2] for line in CSV.splitlines()),
    "other names": CSV.replace("symbol,ts,price,size", "Ticker,Date/Time,Price (USD),Qty"),
    "absent cells": CSV.replace("7,,,", "7,#N/A,NA,-"),
    "newest first": "\n".join([CSV.splitlines()[0], *CSV.splitlines()[:0:-1]]),
    "json lines": "\n".join(map(json.dumps, EVENTS)),
    "json with other keys": "\n".join(map(json.dumps, EVENTS)).replace('"ts"', '"Time"'),
    "json array": json.dumps(EVENTS),
    "indented json": json.dumps(EVENTS, indent=2),
    "parquet": parquet(pl.DataFrame(EVENTS)),
    "arrow": pl.DataFrame(EVENTS).write_ipc(None).getvalue(),
    "json in an envelope": json.dumps({"status": "OK", "results": EVENTS}),
    "workbook": files.workbook(CSV),
    "typed parquet in a zip": zipped(ticks=parquet(TYPED)),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_alike(read, form):
    loaded = read(FORMS[form])
    assert (loaded.events, loaded.notes) == (EVENTS, [])


@pytest.mark.parametrize(
    "written",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d %b %Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M:%S.%f",
        "%d%b%Y:%H:%M:%S.%f",
        "%Y%m%d %H:%M:%S.%f",
        "%Y%m%d %H%M%S%f",
        "%Y%m%dT%H%M%S.%f%z",
        "%Y-%m-%d %H:%M:%S.%f %z",
        "%Y-%m-%d;%H:%M:%S.%f",
        "%Y%m%d;%H:%M:%S.%f",
        "%m/%d/%Y;%I:%M:%S.%f %p",
    ],
)
def test_times_as_people_write_them(read, small_steps, written):
    """The day that settles the order comes last, and the clocks change on the way."""
    times = [at(second + 0.25) for second in (*range(0, 86_400, 1_800), 10 * 86_400)]
    cells = [datetime.fromtimestamp(ts / SECOND, NEW_YORK).strftime(written) for ts in times]
    text = ("date;time" if ";" in written else "time") + ";price\n" + ";1\n".join(cells) + ";1"
    assert read(text, symbol="X", zone=NEW_YORK).batch.columns.ts_ns.tolist() == times


def test_files_and_the_wire_agree_on_times(read):
    times = ["2024-03-05T15:00:00.123456789Z", "2024-03-05t20:30:01+05:30", "1709650802.5"]
    times += ["2024-03-05 15:01 UTC", "2024-03-05T14:02:00-01", "1709651000000001", "1709651100"]
    batch = read("ts,price\n" + "".join(f"{ts},1\n" for ts in times), symbol="X").batch
    assert batch.columns.ts_ns.tolist() == [parse_time(ts) for ts in times]


@pytest.mark.parametrize(
    ("content", "cause", "options", "expected"),
    [
        ("ts,s,p\n05/03/2024 15:00,XYZ,5", "--date-order", {"date_order": "dmy"}, 5),
        ("ts,s,p\n24/03/05 15:00,XYZ,5", "--date-order", {"date_order": "ymd"}, 5),
        ("ts\ts\tp\n1709650800\tXYZ\t1,250", "--decimal", {"decimal": "comma"}, 1.25),
        ('ts,s,p\n1709650800,XYZ,"1,250"', "--decimal", {"decimal": "point"}, 1_250),
        ("ts,price\n1709650800,5", "--symbol", {"symbol": "XYZ"}, 5),
        (
            "When,s,Close\n1709650800,XYZ,5",
            "--column price=Close",
            {"columns": {"price": "Close"}},
            5,
        ),
        (
            '{"t":1400000001,"s":"XYZ","p":5,"T":1709650800000}',
            "--column ts=T",
            {"columns": {"ts": "T"}},
            5,
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, content, cause, options, expected):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert read(content, **options).events == [trade(0, expected)]


def test_an_hour_that_dst_repeats(read):
    clock = ["00:59", "01:10", "01:50", "01:05", "01:55", "02:00", "02:01", "02:02", "02:03"]
    text = "ts,s,p\n" + "".join(f"2024-11-03 {each},X,1\n" for each in clock)

    def minutes(**options):
        ts_ns = read(text, zone=NEW_YORK, **options).batch.columns.ts_ns
        return sorted((ts_ns - ts_ns[0]) // (60 * SECOND))[:6]

    (note,) = read(text, zone=NEW_YORK).notes
    assert re.search(r"skipped 4 .* line 3, 4, 5 .*--repeated-hour", note)
    assert minutes(repeated_hour="in-order") == [0, 11, 51, 66, 116, 121]
    assert minutes(repeated_hour="first") == [0, 6, 11, 51, 56, 121]
    assert minutes(repeated_hour="second") == [0, 66, 71, 111, 116, 121]


@pytest.mark.parametrize(
    ("code", "headline"), [("cp1252", "Société €"), ("cp1251", "Рост"), ("gbk", "上涨")]
)
def test_legacy_code_pages(read, code, headline):
    content = f"ts,symbol,headline\n1709650800,XYZ,{headline}".encode(code)
    guessed = read(content)
    assert "--encoding" in guessed.notes[0]
    assert (guessed.events[0]["headline"] == headline) == (code == "cp1252")
    assert read(content, encoding=code).events[0]["headline"] == headline


@pytest.mark.parametrize(("last", "price"), [("18.250,5", 18_250), ("18.25", 18.25)])
def test_the_decimal_mark_is_settled_by_the_whole_file(read, small_steps, last, price):
    loaded = read("ts;s;p\n" + "1709650800;XYZ;18.250\n" * 200 + f"1709650801;XYZ;{last}")
    assert (loaded.events[0], loaded.notes) == (trade(0, price), [])


def test_a_columns_own_name_beats_a_like_one(read):
    assert read("ts,s,Price (prev),Price\n1709650800,XYZ,4,5").events == [trade(0, 5)]
    assert read("ts,s,bid,ask,px\n1709650800,XYZ,4,6,5").events == [quote(0, 4, 6)]


def test_bad_rows_are_skipped_by_line_number(read, small_steps):
    bad = [
        "trade,XYZ,soon,1,,,",
        "trade,XYZ,1709650803,cheap,,,",
        "trade,XYZ,1709650803,1,000,5,,,9",
    ]
    bad += [
        'trade,"XYZ,1709650803,1,,,',
        "trade,XYZ,1.70965E+12,1,,,",
        'trade,XYZ,1709650803,"1,5",,,',
    ]
    good = CSV.splitlines()[-1:] * 50
    loaded = read("\n".join(["title", CSV, *good, *bad, *good]))
    assert loaded.events == EVENTS + EVENTS[-1:] * 100
    found = dict(
        re.findall(r"skipped \d as (\w+), first at line ([\d, ]+\d)", "".join(loaded.notes))
    )
    assert found == {"bad_time": "57, 60, 61", "malformed": "58, 59, 62"}


def test_a_bad_line_counts_once_when_dates_need_a_look_ahead(read):
    rows = [f'{{"symbol":"XYZ","ts":"{day:02}/04/2024 14:00:00Z","price":10}}' for day in (3, 13)]
    loaded = read("\n".join([rows[0], "{oops", rows[1]]), "ticks.jsonl")
    assert len(loaded.events) == 2
    assert "skipped 1 as malformed, first at line 2 (" in "".join(loaded.notes)


def test_a_headline_may_span_lines_and_blocks(read, small_steps):
    rows = [f'{1_709_650_800 + n},XYZ,"Up,\n""{n}"""' for n in range(200)]
    loaded = read("\n".join(["ts,symbol,headline", *rows, "soon,XYZ,x"]))
    assert [event["headline"] for event in loaded.events] == [f'Up,\n"{n}"' for n in range(200)]
    assert "line 402" in loaded.notes[0]


def test_a_broken_json_line_costs_only_itself(read):
    loaded = read(f'{json.dumps(EVENTS[0])}\n\n{{"type": "tra\n{json.dumps(EVENTS[1])}')
    assert (loaded.events, "line 3" in loaded.notes[0]) == (EVENTS[:2], True)


@pytest.mark.parametrize(
    "content", ["ts,price\n2024-03-05 10:00:00,5", '{"ts": "2024-03-05 10:00:00", "price": 5}']
)
def test_symbol_and_zone_fill_in_what_the_file_lacks(read, content):
    loaded = read(content, symbol="XYZ", zone=NEW_YORK)
    assert (loaded.events, loaded.notes) == ([trade(0, 5)], [])
    assert "read as UTC" in read(content, symbol="XYZ").notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n1,2", "cannot tell which column has the time"),
        ("ts,symbol,price\n2024-03-05,X,1", "line 2: ts '2024-03-05'"),
        ("ts,s,price,size\n1709650800,X,1,2\nts,s,size,price\n1709650801,X,2,1", "second header"),
        ("ts,symbol,price\n45356.625,X,1", "serial date"),
        ("ts,s,p\n01/02/2024 1:00,X,1\n13/02/2024 1:00,X,1\n02/14/2024 1:00,X,1", "disagree"),
        ("symbol,timestamp,is_snapshot,price\nX,1709650800,true,1", "changes to an order book"),
        (gzip.compress(CSV.encode(), mtime=0)[:30], "cannot read"),
        (FORMS["parquet"][:200], "not readable as Parquet"),
        (json.dumps(EVENTS, indent=2)[:-30], "not valid JSON"),
        (zipped(**{"[Content_Types].xml": "", "xl/book.xml": ""}), "spreadsheet"),
    ],
    ids=range(11),
)
def test_refusals_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"ticks\.csv: .*{cause}"):
        read(content)


def test_a_folder_gives_its_tick_files_once_each_and_tells_of_the_rest(write, tmp_path):
    header, first, *rest = CSV.splitlines()
    quotes = write(f"{header}\n{first}", "deep/quotes.csv")
    write(zipped(a=f"{header}\n{rest[0]}", b=f"{header}\n{rest[1]}"), "trades.zip")
    write("# Notes", "docs/README.md")
    write(gzip.compress(quotes.read_bytes()), "deep/quotes.csv.gz")
    write(CSV, ".hidden/ticks.csv")
    loaded = files.read(tmp_path, quotes)
    assert (loaded.events, ["passed over" in note for note in loaded.notes]) == (EVENTS, [True] * 2)
    with pytest.raises(InputError, match="no tick files"):
        files.read(tmp_path / "docs")


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(FORMS)),
    st.integers(0, 300),
    st.integers(0, 9),
    st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b"9" * 30]),
)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_and_never_crashes(read, form, at_byte, cut, junk):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    try:
        outcome = len(read(content[:at_byte] + junk + content[at_byte + cut :]).events) <= 3
    except InputError as error:
        outcome = "ticks.csv" in str(error)
    assert outcome
