import bz2
import contextlib
import gzip
import io
import lzma
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from svzoo.data.files import source
from svzoo.data.read import read, read_prices, read_series
from svzoo.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def walk(n=60, freq="B", start="2023-01-02", sd=0.01):
    steps = np.random.default_rng(n).normal(0, sd, n)
    times = pd.date_range(start, periods=n, freq=freq, name="Date")
    return pd.Series(np.round(100 * np.exp(steps.cumsum()), 2), times, name="Close")


PRICES = walk()


def text(content):
    return io.StringIO(content if isinstance(content, str) else content.to_csv())


def with_row(row, line, prices=PRICES):
    lines = prices.to_csv().splitlines()
    lines[row - 1] = line
    return text("\n".join(lines) + "\n")


def assert_same(prices, expected=PRICES):
    np.testing.assert_array_equal(prices.to_numpy(), expected.to_numpy())
    assert list(prices.index) == list(expected.index)


def test_read_gives_percent_log_returns_and_says_what_it_read():
    y = read(with_row(5, "2023-01-05,null"))
    kept = PRICES.drop(pd.Timestamp("2023-01-05"))
    np.testing.assert_allclose(y.values, 100 * np.diff(np.log(kept)))
    assert y.units == "percent"
    assert y.index[0] == PRICES.index[1]
    assert "59 prices from column 'Close'" in repr(y)
    assert y.series.attrs["dropped_rows"] == {"no price": "5"}


def test_row_numbers_count_blank_lines():
    prices = read_prices(
        text("Title\n\n" + PRICES.to_csv().replace("\n2023-01-04", "\n\n2023-01-04"))
    )
    assert prices.attrs["dropped_rows"] == {
        "titles and headings": "1-3",
        "blank rows and notes": "6",
    }


def test_reading_imports_no_sampler():
    code = "import sys, svzoo.data.intraday.days; assert not {'pymc', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", content)
        archive.writestr("readme.txt", "About these prices")
    return buffer.getvalue()


COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compressed_files_whole_and_truncated(compress):
    packed = compress(PRICES.to_csv().encode())
    assert_same(read_prices(io.BytesIO(packed)))
    with pytest.raises(InputError, match="damaged"):
        read_prices(io.BytesIO(packed[:-30]))


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_BYTES", 800), ("MAX_ROWS", 50), ("MAX_COLUMNS", 1)]
)
def test_limits_hold_for_compressed_files_too(tmp_path, monkeypatch, compress, limit, value):
    (tmp_path / "p").write_bytes(compress(PRICES.to_csv().encode()))
    monkeypatch.setattr(source, limit, value)
    with pytest.raises(InputError, match="too large"):
        read_prices(tmp_path / "p")


def test_limits_are_above_ten_years_of_minute_bars():
    assert source.MAX_ROWS > 3653 * 1440
    assert source.MAX_BYTES > 3653 * 1440 * 150


def test_excel_with_titles_notes_and_mixed_cells(tmp_path):
    frame = PRICES.astype(object).reset_index()
    frame.loc[3, "Close"] = str(PRICES.iloc[3]).replace(".", ",")
    with pd.ExcelWriter(tmp_path / "p.xlsx") as book:
        pd.DataFrame({"Notes": ["Made on", "2023-05-01"], "n": [1, 2]}).to_excel(
            book, sheet_name="Notes"
        )
        frame.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Closing prices"
    prices = read_prices(tmp_path / "p.xlsx")
    assert_same(prices)
    assert "sheet 'Data'" in prices.attrs["source"]


def test_excel_sheets_and_merged_headings(tmp_path):
    wide = pd.concat(
        {
            "Open": pd.DataFrame({"A": PRICES + 1, "B": PRICES + 2}),
            "Close": pd.DataFrame({"A": PRICES + 3, "B": PRICES}),
        },
        axis=1,
    )
    with pd.ExcelWriter(tmp_path / "p.xlsx") as book:
        (2 * PRICES).to_excel(book, sheet_name="One")
        wide.to_excel(book, sheet_name="Two")
    with pytest.raises(InputError, match="sheet= to one of 'One', 'Two'"):
        read_prices(tmp_path / "p.xlsx")
    assert_same(read_prices(tmp_path / "p.xlsx", "B", sheet="two"))
    assert_same(read_prices(tmp_path / "p.xlsx", sheet=0), 2 * PRICES)


def test_excel_with_date_and_time_cells(tmp_path):
    bars = walk(freq="h")
    frame = pd.DataFrame({"Date": bars.index.date, "Time": bars.index.time, "Last": bars.values})
    frame.to_excel(tmp_path / "p.xlsx", index=False)
    assert_same(read_prices(tmp_path / "p.xlsx"), bars)


@pytest.mark.parametrize(
    "shape",
    [
        lambda p: p.to_frame(),
        lambda p: p.reset_index().iloc[::-1],
        lambda p: p.to_frame().to_period("D"),
        lambda p: pd.DataFrame({"day": p.index.date, "close": p.to_numpy()}),
        lambda p: pd.DataFrame({"day": p.index.strftime("%Y%m%d").astype(int), "close": p.values}),
        lambda p: pd.DataFrame({("Open", "X"): p + 1, ("Close", "X"): p.astype("Float64")}),
    ],
)
def test_parquet(tmp_path, shape):
    shape(PRICES).to_parquet(tmp_path / "p.parquet")
    assert_same(read_prices(tmp_path / "p.parquet"))


def test_parquet_keeps_its_time_zone(tmp_path):
    bars = walk(freq="h").tz_localize("Asia/Tokyo")
    bars.to_frame().to_parquet(tmp_path / "p.parquet")
    assert str(read_prices(tmp_path / "p.parquet").index.tz) == "Asia/Tokyo"


def test_offsets_that_change_with_summer_time():
    bars = walk(freq="h", start="2023-10-28").tz_localize("UTC").tz_convert("Europe/Berlin")
    assert_same(read_prices(text(bars)), bars)


def test_day_order_is_settled_by_one_late_row():
    days = pd.DatetimeIndex(
        [f"2023-{m}-{d}" for m in (1, 2) for d in range(1, 13)] + ["2023-02-13"]
    )
    prices = pd.Series(PRICES.values[:25], days, name="Close")
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_same(read_prices(text(prices.to_csv(date_format=form))), prices)
        with pytest.raises(InputError, match=r"ambiguous.*dayfirst=True"):
            read_prices(text(prices[:-1].to_csv(date_format=form)))
        chosen = read_prices(text(prices[:-1].to_csv(date_format=form)), dayfirst="%d/" in form[:3])
        assert_same(chosen, prices[:-1])


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_monthly_dates_are_read_by_their_spacing_with_a_warning(form):
    monthly = walk(freq="MS", start="2015-01-01")
    with pytest.warns(DataWarning, match="dayfirst"):
        assert_same(read_prices(text(monthly.to_csv(date_format=form))), monthly)


@pytest.mark.parametrize("form", ["%Y-%m", "%Y%m", "%YM%m", "%b-%y", "%B %Y", "%m/%Y"])
def test_months(form):
    monthly = walk(freq="MS", start="1997-01-01")
    assert_same(read_prices(text(monthly.to_csv(date_format=form))), monthly)


def test_epoch_times_before_1970_and_in_changing_units():
    days = walk(freq="YS", start="1955")
    seconds = days.set_axis(days.index.as_unit("s").asi8).rename_axis("timestamp")
    assert_same(read_prices(text(seconds)), days.tz_localize("UTC"))
    counts = PRICES.index.as_unit("ms").asi8 * np.repeat([1, 1000], 30)
    assert_same(read_prices(text(PRICES.set_axis(counts))), PRICES.tz_localize("UTC"))


def test_unknown_dates_are_never_read_in_row_order():
    content = PRICES.rename_axis("x").to_csv(date_format="y%Y d%j")
    with pytest.raises(InputError, match="date_format="):
        read_prices(text(content))
    assert_same(read_prices(text(content), date_format="y%Y d%j"))


def test_shuffled_rows_are_sorted():
    assert_same(read_prices(text(PRICES.sample(frac=1, random_state=1))))


def test_prices_that_spell_a_month_and_a_year():
    rates = (1.19 + PRICES / 1e5).round(4)
    assert_same(read_prices(text(rates.map("${:.4f}".format))), rates)


def test_three_digits_after_a_comma():
    whole = (PRICES * 100).round()
    content = whole.map("{:,.0f}".format).to_csv()
    with pytest.raises(InputError, match="decimal="):
        read_prices(text(content))
    assert_same(read_prices(text(content), decimal="."), whole)
    assert_same(read_prices(text(content), decimal=","), whole / 1000)
    settled = pd.DataFrame({"Close": whole.map("{:,.0f}".format), "Change %": "0.5%"})
    assert_same(read_prices(text(settled)), whole)


def test_a_thousands_point_is_seen_where_prices_cross_a_thousand():
    whole = (PRICES / PRICES.median() * 1000).round()
    content = whole.map("{:,.0f}".format).str.replace(",", ".").to_csv(sep=";")
    assert_same(read_prices(text(content)), whole)


@pytest.mark.parametrize(
    "mark", ["", ".", "null", "N/A", "#N/A N/A", "#DIV/0!", "ND", "-", "Bank holiday", "-99.99"]
)
def test_missing_marks(mark):
    assert_same(read_prices(with_row(3, f"2023-01-03,{mark}")), PRICES.drop(PRICES.index[1]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2023-01-11,0", r"row 9 \(2023-01-11\).*missing=\[0.0\]"),
        ("2023-01-11,-37.63", "positive.*row 9"),
        ("2023-01-11,1e999", "finite.*row 9"),
        ("2023-01-10,77", r"Duplicate.*row 9 \(2023-01-10\).*duplicates="),
        ("2023-02-30,100", "Row 9.*'2023-02-30'"),
        ("2023-01-11,inf", "Row 9 holds 'inf'"),
        (",100", "Row 9 has a price"),
        ("2023-01-11,1O0.5", "Row 9 holds '1O0.5'"),
        ('2023-01-11,"100,5"', "Row 9 holds '100,5'"),
        ("2023-01-11,1,000.5", "Row 9 has more cells"),
        ('2023-01-11,"100.5', "quotation"),
    ],
)
def test_a_bad_row_is_named(line, message):
    with pytest.raises(InputError, match=message):
        read_prices(with_row(9, line))


def test_the_remedies_that_errors_name_work():
    assert len(read_prices(with_row(9, "2023-01-11,0"), missing=[0.0])) == 59
    for keep, value in (("first", PRICES["2023-01-10"]), ("last", 99.0)):
        assert read_prices(with_row(9, "2023-01-10,99"), duplicates=keep)["2023-01-10"] == value


def test_mixed_day_orders_are_refused():
    content = PRICES.to_csv(date_format="%d/%m/%Y").replace("16/01/2023", "01/16/2023")
    with pytest.raises(InputError, match=r"mix two orders.*row 12"):
        read_prices(text(content))


def test_overlapping_downloads_are_merged_with_a_warning():
    with pytest.warns(DataWarning, match=r"5 duplicate date.*row 33") as caught:
        assert_same(read_prices(text(PRICES[:30].to_csv() + PRICES[25:].to_csv())))
    assert caught[0].filename == __file__


def test_a_download_cut_short_loses_its_last_row():
    content = PRICES.to_frame().assign(Volume=12345).to_csv()[:-10]
    prices = read_prices(text(content))
    assert_same(prices, PRICES[:-1])
    assert prices.attrs["dropped_rows"]["incomplete last row"] == "61"


@pytest.mark.parametrize(
    ("factor", "words"),
    [(1 / 2, "2-for-1 split"), (1 / 7, "7-for-1"), (2 / 3, "3-for-2"), (10, "reverse")],
)
def test_a_split_is_flagged(factor, words):
    with pytest.warns(DataWarning, match=rf"row 32 \(2023-02-13\).*{words}"):
        read_prices(text(PRICES * np.repeat([1, factor], 30)))


def test_a_crash_is_no_split_and_a_stray_price_is_called_one():
    assert len(read_prices(text(PRICES * np.repeat([1, 0.78], 30)))) == 60
    with pytest.warns(DataWarning, match="row 9.*straight back"):
        read_prices(with_row(9, "2023-01-11,1000"))


@pytest.mark.parametrize(
    ("times", "row"),
    [
        (pd.date_range(end="2023-01-01", periods=20, freq="MS").append(PRICES.index), 22),
        (PRICES.index.append(pd.date_range("2023-03-31", periods=15, freq="7D")), 62),
        (
            pd.date_range("2023", periods=50, freq="min").append(
                pd.date_range("2023-01-01 00:54", periods=200, freq="5min")
            ),
            52,
        ),
    ],
)
def test_a_change_of_frequency_is_flagged(times, row):
    with pytest.warns(DataWarning, match=f"frequency changes at row {row} "):
        read_prices(text(walk(len(times)).set_axis(times)))


def test_a_long_gap_is_flagged():
    with pytest.warns(DataWarning, match="gap of 45 days before row 12"):
        read_prices(text(PRICES.drop(PRICES.index[10:40])))


def test_read_series_keeps_signs_and_gaps():
    returns = np.log(PRICES).diff().rename("ret")
    assert_same(read_series(text(returns)), returns)
    with pytest.raises(InputError, match="read_series"):
        read(text(returns))
    with pytest.warns(DataWarning, match="unlike prices"):
        read_prices(text(returns**2 + 1e-6))


def test_quotes_give_their_midpoint():
    prices = read_prices(text(pd.DataFrame({"Bid": PRICES - 0.5, "Ask": PRICES + 0.5})))
    np.testing.assert_allclose(prices, PRICES)
    assert "midpoint" in prices.attrs["source"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "No rows of numbers"),
        (b"Date,Close\n2023-01-02,null\n2023-01-03,null\n", "No rows of numbers"),
        (b"<!DOCTYPE html><html>429</html>", "web page"),
        (b'{"error": 401}', "JSON"),
        (bytes(range(256)) * 9, "not a CSV"),
        (b"PAR1 and no more", "Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "Excel"),
        (PRICES.to_frame().T.to_csv().encode(), "Transpose"),
        (PRICES.to_csv().replace(".", ",").encode(), "more cells"),
    ],
    ids=range(10),
)
def test_what_is_no_table_of_prices(content, message):
    with pytest.raises(InputError, match=message):
        read_prices(io.BytesIO(content))


def test_bad_arguments(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, PRICES):
        with pytest.raises(InputError, match=r"Cannot open|from_prices"):
            read(path)
    for name, value in {
        "column": "Opn",
        "date_column": "x",
        "decimal": ";",
        "encoding": "x",
    }.items():
        with pytest.raises(InputError, match=name):
            read(text(PRICES), **{name: value})


CELLS = st.sampled_from(
    ["", "Date", "Close", "time", "Ticker", "Year", "Month", "x", "1", "0", "-2", "1.5", '"1,234"',
     "9:30", '"', "2023-01-02", "2023-01-03 10:00+01:00", "03/02/23", "13 Jan 2023", "20230105",
     "45000", "1700000000", "1e999"]
)  # fmt: skip


@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=8), st.sampled_from(",;\t "))
def test_any_grid_gives_prices_or_a_clear_error(rows, separator):
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", DataWarning)
        prices = read_prices(text("\n".join(separator.join(row) for row in rows)))
        assert (prices > 0).all()
        assert prices.index.is_monotonic_increasing


@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("yahoo_N225", 1220, ("2018-05-02", 22472.779297), ("2023-05-02", 29157.949219)),
        ("yfinance_GSPC", 1088, ("2020-01-02", 3257.85009765625), ("2024-04-29", 5116.169921875)),
        ("fred_DEXJPUS_dot", 2501, ("2011-01-24", 82.44), ("2021-01-22", 103.76)),
        ("fred_DEXUSUK_empty", 13791, ("1971-01-04", 2.3938), ("2025-12-31", 1.3447)),
        ("investing_SP500", 2518, ("2012-11-12", 1380.03), ("2022-11-10", 3956.37)),
        ("stooq_SPX", 12168, ("1789-05-01", 0.51), ("1922-03-22", 8.62)),
        ("ecb_eurofxref-hist", 1463, ("2019-06-19", 1.1207), ("2025-02-28", 1.0411)),
        ("bundesbank_USD_EUR", 5964, ("1999-01-04", 1.1789), ("2022-04-14", 1.0878)),
        ("histdata_EURUSD_M1", 7407, ("2018-01-01 17:00", 1.201), ("2018-01-08 20:40", 1.19653)),
        ("binance_AVAXUSDT_1m", 4016, ("2024-02-01 00:00Z", 33.264), ("2024-02-03 18:55Z", 36.196)),
    ],
)
def test_real_downloads(real_data, name, count, first, last):
    monthly_start = pytest.warns(DataWarning, match="frequency changes at row 1153")
    with monthly_start if "stooq" in name else contextlib.nullcontext():
        prices = read_prices(real_data / "raw" / f"{name}.csv", "USD" if "ecb" in name else None)
    assert len(prices) == count
    for position, (time, price) in ((0, first), (-1, last)):
        assert (prices.index[position], prices.iloc[position]) == (pd.Timestamp(time), price)
