"""Small files of our own in the layouts that historians save. All hold the same samples."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from agent.files.exports import blocks, reader
from agent.files.exports.reader import Exports
from agent.files.exports.tags import site_sources
from agent.files.timed.times import Notation
from models.errors import InputError
from models.fit.samples import Flaw
from tests.support.sites import small_site

CHICAGO = ZoneInfo("America/Chicago")
MAKER, USER = "areas.maker.rate", "areas.user.rate"
TAGS = {"FI100.PV": MAKER, "FI200.PV": USER}
BAD_ROW = 5
"""In this row FI100.PV has no usable value."""
CHANGES = {"autumn": datetime(2016, 11, 6, 4, tzinfo=UTC), "spring": datetime(2016, 3, 13, 5, tzinfo=UTC)}


def site(maker="ns=2;s=FI100.PV", **user):
    return small_site(areas={"maker": {"rate_tag": maker}, "user": {"rate_tag": "ns=2;s=FI200.PV"} | user})


def rows(start):
    """(local time, FI100.PV or None, FI200.PV) every 20 minutes, across a change of the clocks."""
    times = [(start + timedelta(minutes=20 * row, seconds=7)).astimezone(CHICAGO) for row in range(18)]
    return [(time, None if row == BAD_ROW else 1000.25 + row, -0.5 * row) for row, time in enumerate(times)]


def by_tag(start):
    return [(tag, row[0], row[column]) for column, tag in enumerate(TAGS, 1) for row in rows(start)]


def comma(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def datalink(start):
    yield from ("Flow,,,Feed,", "Date,\\\\PISRV\\FI100.PV,,Date,FI200.PV")
    for time, first, second in rows(start):
        yield f"{time:%d-%b-%y %H:%M:%S},{first or 'I/O Timeout'},,{time:%d-%b-%y %H:%M:%S},{second}"


def pi_vision(start):
    yield "Data Source,Time,Value"
    for tag, time, value in by_tag(start):
        yield f"\\\\PISRV\\{tag},{time:%-m/%-d/%Y %-I:%M:%S %p},{'Shutdown' if value is None else value}"


def aveva(start):
    yield "DateTime,TagName,Value,Quality,OPCQuality"
    for tag, time, value in sorted(by_tag(start), key=lambda row: row[1].timestamp()):
        yield f"{time:%Y-%m-%d %H:%M:%S}.1230000,{tag}," + ("7,1,24" if value is None else f"{value},0,192")
        yield f"{time:%Y-%m-%d %H:%M:%S}.1230000,Other.{tag}.X,NULL,1,0"


def ip21(start):
    yield "NAME\tIP_TREND_TIME\tIP_TREND_VALUE\tSTATUS"
    for tag, time, value in by_tag(start):
        yield f"{tag}\t{time:%d-%b-%y %H:%M:%S}\t".upper() + ("0\t2" if value is None else f"{value}\t0")


def ignition(start):
    yield "t_stamp,[default]Plant/FI100.PV,[default]Plant/FI200.PV"
    yield from (f"{time.timestamp() * 1000:.0f},{one or 'null'},{two}" for time, one, two in rows(start))


def ignition_text(start):
    yield '"t_stamp","[default]FI100.PV","[default]FI200.PV"'
    yield from (
        f'"{time:%a %b %d %H:%M:%S %Z %Y}","{one or "null"}","{two}"' for time, one, two in rows(start)
    )


def wincc(start):
    yield '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"'
    for tag, time, value in by_tag(start):
        days = (time.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)
        cells = ("0;0" if value is None else f"{value};1") + f";{days * 1e6:.4f}"
        yield f'"{tag}";"{time:%d/%m/%Y %H:%M:%S}";{cells.replace(".", ",")}'
    yield from ('"$RT_OFF$";"06/11/2016 05:00:00";0;2;42680208333,3333', '"$RT_COUNT$";37;;;')


def influx(start):
    for number, tag in enumerate(TAGS):
        yield "#group,false,false,true,true,false,false,true,true,true"
        yield "#datatype,string,long," + "dateTime:RFC3339," * 3 + "double,string,string,string"
        yield from (
            "#default,_result,,,,,,,,",
            ",result,table,_start,_stop,_time,_value,_field,_measurement,id",
        )
        for name, time, value in by_tag(start):
            stamps = f"2016-01-01T00:00:00Z,2017-01-01T00:00:00Z,{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
            if name == tag:
                yield f",,{number},{stamps},{'' if value is None else value},value,dcs,{tag}"
                yield f",,{number + 2},{stamps},0,status,dcs,{tag}"
        yield ""


def grafana(start):
    yield from ("sep=;", "Series;Time;Value")
    for tag, time, value in by_tag(start):
        yield f'"{tag}";"{time.isoformat()}";{"null" if value is None else value}'


def spreadsheet(start):
    yield from (
        "Monthly export;;;",
        "Printed;2017-01-02 10:00;;",
        "Datum;Zeit;FI100.PV [t/h];FI200.PV",
        ";;t/h;t/h",
    )
    for time, one, two in reversed(rows(start)):
        yield f"{time:%d.%m.%Y;%H:%M:%S};{comma(one) if one else '#NV'};{comma(two)}"
    yield "Summe;;17.000,5;-76,5"


def quality_beside(start):
    yield ",FI100.PV,FI100.PV Quality,FI200.PV,FI200.PV Quality"
    for time, one, two in rows(start):
        yield f"{time:%Y/%m/%d %H:%M:%S},{one or 0},{'Good' if one else 'Bad'},{two},Good"


def read(tmp_path, lines, of=None, encoding="utf-8", good=(), **stated):
    path = tmp_path / "export.csv"
    path.write_text("\r\n".join(lines) + "\r\n", encoding)
    return read_files([path], of, good, **stated)


def read_files(paths, of=None, good=(), **stated):
    exports = Exports(paths, site_sources(of or site()), Notation(CHICAGO, **stated), good)
    return {samples.signal: samples for samples in exports.samples()} | {"warnings": exports.warnings}


def assert_is_right(found, start):
    assert found["warnings"] == []
    for column, signal in enumerate(TAGS.values(), 1):
        assert found[signal].times.tolist() == [row[0].timestamp() for row in rows(start)]
        np.testing.assert_array_equal(
            found[signal].values, np.array([row[column] for row in rows(start)], float)
        )
    assert (found[MAKER].flaws.total(), found[USER].flaws.total()) == (1, 0)


LAYOUTS = [
    datalink,
    pi_vision,
    aveva,
    ip21,
    ignition,
    ignition_text,
    wincc,
    influx,
    grafana,
    spreadsheet,
    quality_beside,
]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_samples(tmp_path, layout, change):
    assert_is_right(read(tmp_path, layout(CHANGES[change])), CHANGES[change])


@pytest.mark.parametrize(
    ("layout", "encoding"), [(aveva, "utf-16"), (datalink, "utf-8-sig"), (wincc, "cp1252")]
)
def test_a_file_of_many_blocks_reads_as_one(tmp_path, monkeypatch, layout, encoding):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 500)
    assert_is_right(read(tmp_path, layout(CHANGES["autumn"]), encoding=encoding), CHANGES["autumn"])


@pytest.mark.parametrize("heading", [None, "Value"])
def test_a_workbook_with_a_sheet_for_each_tag(tmp_path, heading):
    book = openpyxl.Workbook()
    book.active.append(["Exported by the night shift"])
    for tag in TAGS:
        sheet = book.create_sheet(tag)
        sheet.append(["Time stamp", heading or tag])
        sheet.append([None, "t/h"])
        for name, time, value in by_tag(CHANGES["autumn"]):
            sheet.append(
                [time.replace(tzinfo=None), "Bad" if value is None else value]
            ) if name == tag else None
    book.save(tmp_path / "export.xlsx")
    assert_is_right(read_files([tmp_path / "export.xlsx"]), CHANGES["autumn"])


def test_files_that_overlap_are_joined_and_one_may_be_named_after_its_tag(tmp_path):
    lines = list(ignition(CHANGES["spring"]))
    (tmp_path / "late.csv").write_text("\n".join([lines[0], *lines[8:]]))
    (tmp_path / "early.csv").write_text("\n".join(line.rpartition(",")[0] for line in lines[:10]))
    (tmp_path / "FI200.PV.csv").write_text(
        "\n".join(["Time,Value", *(",".join(line.split(",")[::2]) for line in lines[1:8])])
    )
    assert_is_right(read_files(sorted(tmp_path.iterdir())), CHANGES["spring"])


def test_pairs_differ_in_step_and_length_and_a_cut_export_is_reported(tmp_path):
    lines = ["Date,FI100.PV,,Date,FI200.PV", "14-May-11 00:00:00,1,,14-May-11 00:00:00,7"]
    lines += [
        "14-May-11 01:00:00,2,,15-May-11 00:00:00,8",
        "14-May-11 02:00:00,3,,,",
        "Resize to show all values,,,,",
    ]
    found = read(tmp_path, lines)
    assert (found[MAKER].step, found[USER].step) == (3600, 86_400)
    assert (found[MAKER].values.tolist(), found[USER].values.tolist()) == ([1, 2, 3], [7, 8])
    assert "stops before its period ends" in found["warnings"][0]


def test_rows_in_no_order_and_a_midnight_that_ends_its_day(tmp_path):
    shuffled = read(tmp_path, [",FI100.PV", "1/14/2020 6:30,3", "1/13/2020 0:00,1", "1/13/2020 17:40,2"])
    assert shuffled[MAKER].values.tolist() == [1, 2, 3]
    lines = ["Time,FI100.PV", "2020-01-13 23:00,1", "2020-01-13 00:00,2", "2020-01-14 01:00,3"]
    assert np.diff(read(tmp_path, lines)[MAKER].times).tolist() == [3600, 3600]


def test_a_tag_converts_a_historians_values_but_not_the_agents_own(tmp_path):
    tagged = site({"node": "ns=2;i=4", "column": "Unit 1 load", "scale": 0.5, "offset": 1, "range": [0, 100]})
    lines = ["Time,Pump 1.4,unit 1 LOAD", "2020-01-13 01:00,9,10", "2020-01-13 02:00,9,101"]
    found = read(tmp_path, lines, tagged)[MAKER]
    assert (found.values[0], found.flaws[Flaw.RANGE]) == (6, 1)
    lines = ["time,measurement,signal,value,status", f"2020-01-13T01:00:00.000000Z,advice,{MAKER},4,"]
    lines += [f"2020-01-13T01:00:00.000000Z,process,{MAKER},10,0"]
    assert read(tmp_path, lines, tagged)[MAKER].values.tolist() == [10]


@pytest.mark.parametrize(
    ("tag", "cells"),
    [
        ({}, ["True", "0", "Comm Fail"]),
        ({"true_when": ["CAS", "RCAS"]}, ["Cas", "AUTO", "I/O Timeout"]),
        ({"true_when": [3]}, ["3", "1", "Bad"]),
        ({"bit": 2}, ["5", "3", "Bad"]),
    ],
)
def test_flags_are_read_as_their_tags_say(tmp_path, tag, cells):
    lines = ["Time,MODE", *(f"2020-01-13 0{hour}:00,{cell}" for hour, cell in enumerate(cells))]
    found = read(tmp_path, lines, site(following_tag={"node": "ns=2;s=MODE"} | tag))
    np.testing.assert_array_equal(found["areas.user.following"].values, [1, 0, np.nan])


@pytest.mark.parametrize(
    ("heading", "good", "bad", "stated"),
    [
        ("Quality", 192, 0, ()),
        ("Quality", 0, 1, ()),
        ("Validity", "1.00E+00", "2.00E+00", ()),
        ("Quality", 100, 0, ()),
        ("StatusCode", 0, 0x80000000, ()),
        ("Questionable", "FALSE", "TRUE", ()),
        ("Quality", "Good: non-specific", "Uncertain", ()),
        ("Quality", 1, 0, ["1"]),
    ],
)
def test_quality_is_judged_by_the_historians_own_scale(tmp_path, heading, good, bad, stated):
    lines = [f"Tag,Time,Value,{heading}"]
    lines += [f"FI100.PV,2020-01-13 0{hour}:00,5,{value}" for hour, value in enumerate([good, bad, good])]
    np.testing.assert_array_equal(read(tmp_path, lines, good=stated)[MAKER].values, [5, np.nan, 5])


def test_times_in_another_zone_are_pointed_out(tmp_path):
    lines = ["Time,FI100.PV", *(f"2016-03-13 0{hour}:30,5" for hour in range(5))]
    assert "hour that is skipped in America/Chicago" in read(tmp_path, lines)["warnings"][0]
    assert read(tmp_path, lines, zone=UTC)["warnings"] == []


def test_a_last_row_that_was_cut_off_is_left_out(tmp_path):
    (tmp_path / "cut.csv").write_text("Time,FI100.PV,FI200.PV\n2020-01-13 01:00,125,1\n2020-01-13 02:00,12")
    assert read_files([tmp_path / "cut.csv"])[MAKER].values.tolist() == [125]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            ["Time,FI100.PV", "01/02/2020 01:00,1"],
            "line 2: .* could be 2020-01-02 or 2020-02-01; set date_order",
        ),
        (["Time;FI100.PV", "2020-01-13 01:00;1,234"], "line 2: .* could be 1.234 or 1234; set decimal"),
        (["Time;FI100.PV", "2020-01-13 01:00;1,5", "2020-01-13 02:00;1.5"], "line 3: .* does not fit"),
        (["Time,FI100.PV", "2020-01-13 01:00,1", "2020-01-13 02:00,1,5"], 'line 3: "5" has no heading'),
        (["Time,A/FI100.PV,B/FI100.PV", "2020-01-13 01:00,1,2"], "both .* `column` in areas.maker.rate_tag"),
        (["Time,FI1000.PV,XFI100.PV", "2020-01-13 01:00,1,2"], 'none of the site.s tags .* only "FI1000.PV"'),
        (["Tag,Time,Value", "FI7,2020-01-13 01:00,1"], 'none of the site.s tags .* only "FI7"'),
        (["Tag,Time,Value,Quality", "FI100.PV,2020-01-13 01:00,1,1"], "say which mean good, with --good"),
        (
            ["Time,FI100.PV", *["2020-01-13 01:00,1"] * 3, *["2020-01-13 1 o'clock,1"] * 2],
            "line 5: .* must be a time",
        ),
        (["Time,FI100.PV", "2020-01-13 01:00 IST,1"], "no time of this name; set timezone"),
        (
            ["Time,FI100.PV", '2020-01-13 01:00,"1', "2020-01-13 02:00,1"],
            "line 2: a quotation mark is never closed",
        ),
        (
            [
                "Time,FI100.PV,FI200.PV",
                "2020-01-13 01:00,1,2",
                "Time,FI200.PV,FI100.PV",
                "2020-01-13 02:00,2,1",
            ],
            "line 3: a table with other columns begins here",
        ),
        (["Time,FI100.PV", "2020-01-13 01:00,900 kW", "2020-01-13 02:00,1.2 MW"], "line 2: .* plain numbers"),
        ([""], "the file is empty"),
    ],
)
def test_an_export_in_doubt_is_refused_with_the_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)


def test_too_many_values_are_refused_before_the_rows_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MOST_VALUES", 9_000)
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 50_000)
    lines = [
        "Time,FI100.PV,FI200.PV",
        *["2020-01-13 01:00,1,2"] * 3000,
        *["2020-01-13 01:00,1,2,slipped"] * 3000,
    ]
    with pytest.raises(InputError, match="more values than the limit of 9,000"):
        read(tmp_path, lines)


def hourly(header, *rows):
    """Each of `rows` in turn at 00:00, 01:00 and so on, in place of its {}."""
    return [*header.split("\n"), *(row.format(f"2020-01-13 {hour:02}:00") for hour, row in enumerate(rows))]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Tag,Time,Value,Confidence", "FI100.PV,{},5,100", "FI100.PV,{},0,0"),
        ("Tag,Time,Value,Good,Questionable", "FI100.PV,{},5,True,False", "FI100.PV,{},0,False,False"),
        ("Tag,Time,Value,DataQuality", "FI100.PV,{},5,192", "FI100.PV,{},0,0"),
        ("Tag,Time,Value,Quality,OPCQuality", "FI100.PV,{},5,0,", "FI100.PV,{},0,1,"),
        ("Tag,Time,Value,State", "FI100.PV,{},5,Good", "FI100.PV,{},0,Bad"),
        ("Tagg,Tidpunkt,Värde,Kvalitet", "FI100.PV,{},5,192", "FI100.PV,{},0,0"),
        ("Time,FI100.PV,FI100.PV.Q,FI200.PV", "{},5,192,1", "{},0,24,1"),
        ("Time,FI100.PV (t/h),FI100.PV_Quality,FI200.PV", "{},5,Good,1", "{},0,Bad,1"),
        ("Time,FI100.PV Value,FI100.PV Quality,FI200.PV Value", "{},5,Good,1", "{},0,Bad,1"),
    ],
)
def test_a_bad_sample_is_known_under_other_headings(tmp_path, header, good, bad):
    np.testing.assert_array_equal(
        read(tmp_path, hourly(header, good, bad, good))[MAKER].values, [5, np.nan, 5]
    )


def test_a_flow_called_q_is_no_quality(tmp_path):
    assert read(tmp_path, hourly("Time,FI100.PV,Q", "{},5,192", "{},6,17.5"))[MAKER].values.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("header", "row", "zone"),
    [
        ("Time zone: UTC\nTime,FI100.PV", "{},5", UTC),
        ("Time,TimeZone,FI100.PV", "{},Europe/Berlin,5", ZoneInfo("Europe/Berlin")),
        ("Printed at noon UTC\nTime,FI100.PV", "{},5", CHICAGO),
        ("Time zone: (UTC-05:00) Eastern Time\nTime,FI100.PV", "{},5", CHICAGO),
    ],
)
def test_a_title_or_a_column_may_name_the_zone(tmp_path, header, row, zone):
    found = read(tmp_path, hourly(header, row, row))[MAKER]
    assert found.times[0] == datetime(2020, 1, 13, tzinfo=zone).timestamp()


@pytest.mark.parametrize(
    ("header", "row"),
    [("Time,Date,FI100.PV", "{},2020-01-13,5"), ("Date,Day,Time,FI100.PV", "2020-01-13,Mon,{},5")],
)
def test_the_time_of_day_need_not_follow_the_date(tmp_path, header, row):
    found = read(tmp_path, [header, *(row.format(f"0{hour}:30") for hour in range(3))])[MAKER]
    assert found.times.tolist() == [
        datetime(2020, 1, 13, h, 30, tzinfo=CHICAGO).timestamp() for h in range(3)
    ]


def test_values_that_share_their_times_are_refused_or_pointed_out(tmp_path):
    first, second = (hourly(f"{tag}\nTime,Value", *[f"{{}},{n}"] * 4) for n, tag in enumerate(TAGS, 1))
    statistics = [
        f"FI100.PV,2020-01-13 0{hour}:00,{kind}" for hour in range(4) for kind in ("min,1", "max,2")
    ]
    for lines in (first + second, ["Tag,Time,Kind,Value", *statistics]):
        with pytest.raises(InputError, match="different values for the same time, at 4 of its times"):
            read(tmp_path, lines)
    assert read(tmp_path, first + first)[MAKER].values.tolist() == [1] * 4
    no_seconds = [f"2020-01-13 {row // 120:02}:{row // 2 % 60:02},{row % 2}" for row in range(300)]
    assert len(read(tmp_path, ["Time,FI100.PV", *no_seconds])[MAKER].times) == 150
    (tmp_path / "a.csv").write_text("\n".join(first))
    (tmp_path / "b.csv").write_text("\n".join([first[0], *second[1:]]))
    assert "different values of" in read_files([tmp_path / "a.csv", tmp_path / "b.csv"])["warnings"][0]
