"""Small files of our own in the layouts that the markets publish. Each value is its row's number."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from agent.files.timed.series import read_series
from models.errors import InputError

BERLIN, HELSINKI = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/Helsinki")
HOUR = timedelta(hours=1)
DAYS = {"2027-03-28": 23, "2027-10-31": 25, "2027-02-01": 24}


def periods(day, step=HOUR):
    """(value, local start, local end) for each step of `day`."""
    start = datetime.fromisoformat(day).replace(tzinfo=BERLIN).astimezone(UTC)
    edges = [(start + row * step).astimezone(BERLIN) for row in range(DAYS[day] * (HOUR // step) + 1)]
    return [(row - 3.5, edges[row], edges[row + 1]) for row in range(len(edges) - 1)]


def comma(value):
    return str(value).replace(".", ",")


def wall_end(start):
    return start.replace(tzinfo=None) + HOUR


def entsoe_new(day):
    def stamp(time):
        return f"{time:%d/%m/%Y %H:%M:%S}" + (f" ({time:%Z})" if DAYS[day] == 25 and time.hour == 2 else "")

    yield '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price"'
    for row, (_, start, end) in enumerate(periods(day, HOUR / 4)):
        yield f'"{stamp(start)} - {stamp(end)}","BZN|FI","{row // 4 - 5 + row % 4}","",""'


def entsoe_old(day):
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
    for value, start, _ in periods(day):
        if DAYS[day] == 23 and start.hour == 3:
            yield f'"{start:%d.%m.%Y} 02:00 - {start:%d.%m.%Y} 03:00","",""'
        yield f'"{start:%d.%m.%Y %H:%M} - {wall_end(start):%d.%m.%Y %H:%M}","{value}","EUR"'
    yield '"30.12.2027 00:00 - 30.12.2027 01:00","-",""'


def smard(day):
    yield "\ufeffDatum von;Datum bis;Belgien [€/MWh];Deutschland/Luxemburg [€/MWh];DE/AT/LU [€/MWh]"
    for value, start, _ in periods(day):
        end = wall_end(start) - timedelta(days=DAYS[day] == 23 and start.hour == 1)
        yield f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};1.022,27;{comma(value)};-"


def smard_english(day):
    yield "Start date;End date;Germany/Luxembourg [€/MWh]"
    for value, start, _ in periods(day):
        yield f"{start:%b %-d, %Y %-I:%M %p};{wall_end(start):%b %-d, %Y %-I:%M %p};{value}"


def nord_pool_old(day):
    yield from ("Elspot Prices in EUR/MWh;;;", "Data was last updated 06-12-2027;;;", ";Hours;SYS;Tromsø")
    for value, start, _ in periods(day):
        if DAYS[day] == 23 and start.hour == 3:
            yield f"{start:%d-%m-%Y};02\xa0-\xa003;;"
        yield f"{start:%d-%m-%Y};{start:%H}\xa0-\xa0{wall_end(start):%H};9,1;{comma(value)}"


def nord_pool_new(day):
    yield "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)"
    for value, start, end in periods(day):
        yield f"{start:%d.%m.%Y %H:%M:%S};{end:%d.%m.%Y %H:%M:%S};{value}"


def with_offsets(day):
    yield "time,price"
    yield from (f"{start.isoformat()},{value}" for value, start, _ in periods(day))


def newest_first(day):
    yield "time,price"
    yield from (f"{start:%Y-%m-%dT%H:%M},{value}" for value, start, _ in reversed(periods(day)))


def epoch_milliseconds(day):
    yield "timestamp,price"
    yield from (f"{start.timestamp() * 1000:.0f},{value}" for value, start, _ in periods(day))


def read(tmp_path, lines, encoding="utf-8", site_zone=BERLIN, **settings):
    path = tmp_path / "prices.csv"
    path.write_text("\r\n".join(lines) + "\r\n", encoding)
    return read_series(path, site_zone=site_zone, **settings)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize(
    ("layout", "settings"),
    [
        (entsoe_new, {"site_zone": HELSINKI}),
        (entsoe_old, {"site_zone": HELSINKI}),
        (smard, {"column": "Deutschland/Luxemburg"}),
        (smard_english, {"site_zone": HELSINKI, "zone": BERLIN}),
        (nord_pool_old, {"column": "Tromsø", "encoding": "latin-1"}),
        (nord_pool_new, {"site_zone": HELSINKI}),
        (with_offsets, {"site_zone": HELSINKI}),
        (newest_first, {}),
        (epoch_milliseconds, {}),
    ],
)
def test_each_layout_gives_each_hour_its_price(tmp_path, layout, settings, day):
    series = read(tmp_path, layout(day), **settings)
    edges = [start.timestamp() for _, start, _ in periods(day)] + [periods(day)[-1][2].timestamp()]
    assert (series.edges[0], series.known_until) == (edges[0], edges[-1])
    assert np.isfinite(series.values).all()
    assert series.means(edges).tolist() == [value for value, _, _ in periods(day)]


def test_scale_and_offset_apply_to_the_chosen_column(tmp_path):
    series = read(tmp_path, smard("2027-02-01"), column="belg", scale=2, offset=10)
    assert series.values == pytest.approx(2054.54)


def test_a_workbook_with_a_row_of_units(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Time", "Heat"],
        [None, "MW"],
        [datetime(2027, 1, 4), 5],
        [datetime(2027, 1, 4, 0, 15), 7.5],
    ):
        book.active.append(row)
    book.save(tmp_path / "heat.xlsx")
    series = read_series(tmp_path / "heat.xlsx", site_zone=UTC)
    assert (series.edges - datetime(2027, 1, 4, tzinfo=UTC).timestamp()).tolist() == [0, 900, 1800]
    assert series.values.tolist() == [5, 7.5]


def test_missing_rows_are_a_gap_but_a_list_of_changes_has_none(tmp_path):
    rows = list(with_offsets("2027-02-01"))
    assert np.isnan(read(tmp_path, rows[:9] + rows[12:]).values).sum() == 1
    changes = read(tmp_path, ["from,gas", "2027-01-01,30", "2027-02-01,35", "2027-02-15,32"])
    assert changes.values.tolist() == [30, 35, 32]


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_day_that_ends_with_its_own_midnight_has_stamps_that_end_their_hours(tmp_path, midnight):
    rows = [f"2027-01-04 {hour:02}:00,{hour}" for hour in range(1, 24)] + [f"2027-01-04 {midnight},24"]
    series = read(tmp_path, ["time,price", *rows], site_zone=UTC)
    assert series.edges[0] == datetime(2027, 1, 4, tzinfo=UTC).timestamp()
    assert series.values.tolist() == list(range(1, 25))


@pytest.mark.parametrize(
    "rows",
    [
        ["Date,Hour,Price", *(f"2027-01-04,{hour},{hour}" for hour in range(24))],
        ["Date,Hour,Price", *(f"2027-01-04,{hour + 1},{hour}" for hour in range(24))],
        ["Interval end,Price", *(f"{datetime(2027, 1, 4) + (hour + 1) * HOUR},{hour}" for hour in range(24))],
        [f"2027-01-04 {hour}:00,{hour}" for hour in range(24)],
    ],
)
def test_hours_may_be_numbered_or_named_by_their_end(tmp_path, rows):
    series = read(tmp_path, rows, site_zone=UTC)
    assert series.edges[0] == datetime(2027, 1, 4, tzinfo=UTC).timestamp()
    assert series.values.tolist() == list(range(24))


def test_column_picks_the_rows_of_one_area(tmp_path):
    rows = ["time,area,price", "2027-01-04 00:00,SE3,5", "2027-01-04 00:00,SE4,7"]
    assert read(tmp_path, rows, column="SE4").values.tolist() == [7]
    with pytest.raises(InputError, match=r'lines 2 and 3 give two values .* set column to "SE3" or "SE4"'):
        read(tmp_path, rows)


def test_the_run_of_days_settles_their_order(tmp_path):
    rows = [f"02/0{day}/27 {hour}:00,1" for day in (3, 4) for hour in range(24)]
    assert (
        read(tmp_path, ["t,p", *rows], site_zone=UTC).edges[0] == datetime(2027, 2, 3, tzinfo=UTC).timestamp()
    )


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (["t,a,b", "2027-01-04 00:00,1,2"], {}, 'several columns .* set series.p.column to one of "a", "b"'),
        (["t,a", "2027-01-04 00:00,1"], {"column": "b"}, 'no heading starts with "b"'),
        (["t,a", "2027-01-04 00:00,-"], {}, "no column holds a number"),
        (["t,a", "2027-01-04 00:00,1", "2027-01-04 01:00,1O"], {}, 'line 3: a = "1O": must be a number'),
        (["t,a", "2027-01-04 00:00,1", "2027-01-04 25:00,2"], {}, "line 3: .* must be a time"),
        (["t,a", "2027-02-30 00:00,1"], {}, "line 2: .* must be a date"),
        (["t,a", "2027-03-28 02:00,1"], {}, "line 2: .* does not exist in Europe/Berlin.* series.p.timezone"),
        (["t,a", "01/02/2027 00:00,1"], {}, "could be 2027-01-02 or 2027-02-01; set series.p.date_order"),
        (["t,a", *(f"01/{n % 12 + 1}/{2027 + n // 12},1" for n in range(24))], {}, "set series.p.date_order"),
        (["t;a", "2027-01-04 00:00;1.234"], {}, "could be 1.234 or 1234; set series.p.decimal"),
        (["t,a", "2027-01-04 00:00,1", "2027-01-04 01:00,1,5"], {}, 'line 3: "5" has no heading'),
        (["t,a,b", "2027-01-04 00:00,1,2", "2027-01-04 01:00,1"], {"column": "a"}, "half written"),
        (["product,price", "a,1"], {}, "no row .* has a time"),
    ],
)
def test_a_file_in_doubt_is_refused_with_the_cause(tmp_path, rows, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows, table="series.p", **settings)
