"""Simulated prices, written in the layouts of many vendors, must read back as they were."""
# A layout reads best on one line.
# ruff: noqa: E501

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from svzoo.data.read import read_prices

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2023-01-02", periods=70)
MINUTES = pd.date_range("2023-01-13 11:30", periods=70, freq="min")
_rng = np.random.default_rng(3)
CLOSE = np.round(1000 * np.exp(np.cumsum(_rng.normal(0, 0.01, 70))), 2)
OPEN = np.round(np.r_[1000, CLOSE[:-1]] + _rng.normal(0, 0.5, 70), 2)
BARS = {
    "o": OPEN,
    "h": np.maximum(OPEN, CLOSE) + 1.5,
    "l": np.minimum(OPEN, CLOSE) - 1.5,
    "c": CLOSE,
    "v": _rng.integers(1000, 900_000, 70),
}


class Number(float):
    """Adds formats to the usual ones: de 1.234,50; fr 1 234,50; ch 1'234.50; co 1234,50."""

    def __format__(self, spec):
        marks = {"de": ".,", "fr": "\xa0,", "ch": "'.", "co": ("", ","), "us": ",."}.get(spec)
        if marks is None:
            return float.__format__(self, spec or ".2f")
        return f"{float(self):,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})


def write(path, head, row, *, times=DAYS, foot="", newest_first=False, encoding="utf-8"):
    lines = [
        row.format(
            t=time,
            i=i + 1,
            s=int(time.timestamp()),
            x=(time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
            **{key: Number(values[i]) for key, values in BARS.items()},
        )
        for i, time in enumerate(times)
    ]
    lines = [head] * bool(head) + (lines[::-1] if newest_first else lines) + [foot]
    path.write_bytes("\n".join(lines).encode(encoding))
    return path


def case(head, row, **settings):
    return head, row, settings


OHLC = "{o},{h},{l},{c}"
DAILY = {
    "nasdaq": case("Date,Close/Last,Volume,Open,High,Low", "{t:%m/%d/%Y},${c},{v:.0f},${o},${h},${l}", newest_first=True),
    "wsj": case("Date, Open, High, Low, Close", "{t:%m/%d/%y}, {o}, {h}, {l}, {c}", newest_first=True),
    "marketwatch": case("Date,Open,High,Low,Close", '{t:%m/%d/%Y},"{o:us}","{h:us}","{l:us}","{c:us}"'),
    "yahoo page": case("Date\tOpen\tClose*\tAdj Close**", "{t:%b %d, %Y}\t{o:us}\t{h:us}\t{c:us}", foot="*Close price adjusted for splits."),
    "investing de": case('"Datum","Zuletzt","Eröffn.","Hoch","Tief","Vol.","+/- %"', '"{t:%d.%m.%Y}","{c:de}","{o:de}","{h:de}","{l:de}","12,5M","-0,31%"', newest_first=True, encoding="utf-8-sig"),
    "investing old": case('"Date","Price","Open","High","Low"', '"{t:%b %d, %Y}","{c:us}","{o:us}","{h:us}","{l:us}"', foot='"","","","",""\n"","Highest:1,100.00","Lowest:900.00","",""'),
    "unknown language": case("Tarehe,Mwisho,Mwanzo,Juu,Chini", "{t:%d/%m/%Y},{c},{o},{h},{l}", newest_first=True),
    "frankfurt": case("Datum;Eröffnung;Schluss;Tageshoch;Tagestief;Umsatz in €", "{t:%d.%m.%y};{o:de};{c:de};{h:de};{l:de};{v:de}", encoding="cp1252"),
    "euronext": case('"Historical Data"\n"From 2023-01-02 to 2023-04-07"\nFR0000120271\nDate;Open;High;Low;Last;Close;"Number of Shares"', "{t:%d/%m/%Y};'{o};'{h};'{l};'{o};'{c};{v:.0f};"),
    "bank of england": case('"Date","Spot exchange rate, US $ into Sterling   [a] XUDLUSS"', '"{t:%d %b %y}","{c}"', newest_first=True),
    "snb": case('"CubeId";"devkud"\n"PublishingDate";"2023-05-02 14:30"\n\n"Date";"D0";"Value"', '"{t:%Y-%m-%d}";"EUR1";"{c}"'),
    "banque de france": case("Titre :;Dollar (USD)\nCode série :;EXR.D.USD\nUnité :;Dollar\nMagnitude :;Unités (0)\nSource :;BCE", "{t:%d/%m/%Y};{c:co}", newest_first=True, encoding="cp1252"),
    "bank of canada": case('"TERMS"\n"https://example.org/terms"\n\n"SERIES"\n"id","label","description"\n"FXUSDCAD","USD/CAD","US dollar, daily"\n\n"OBSERVATIONS"\n"date","FXUSDCAD"', '"{t:%Y-%m-%d}","{c}"'),
    "federal reserve": case('"Series Description","Euro"\n"Unit:","Currency"\n"Multiplier:","1"\n"Currency:","USD"\n"Time Period","RXI$US_N.B.EU"', "{t:%Y-%m-%d},{c}"),
    "ecb portal": case('"DATE","TIME PERIOD","US dollar/Euro (EXR.D.USD.EUR.SP00.A)"', '"{t:%Y-%m-%d}","{t:%d %b %Y}","{c}"'),
    "sdmx": case("KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,UNIT_MULT", "EXR.D.USD,D,USD,{t:%Y-%m-%d},{c},A,4,0"),
    "fred api": case("realtime_start,realtime_end,date,value", "2024-01-05,2024-01-05,{t:%Y-%m-%d},{c}"),
    "coingecko": case("snapped_at,price,market_cap,total_volume", "{t:%Y-%m-%d} 00:00:00 UTC,{c},{v},{v}"),
    "cryptodatadownload": case("https://www.example.com\nunix,date,symbol,open,high,low,close,Volume BTC", "{s},{t:%Y-%m-%d %H:%M:%S},BTC/USD," + OHLC + ",{v}", newest_first=True),
    "nse": case('"Date ","series ","OPEN ","PREV. CLOSE ","ltp ","close ","vwap ","52W H ","VALUE "', '"{t:%d-%b-%Y}","EQ","{o:us}","{l:us}","{h:us}","{c:us}","{o:us}","2,000.00","12,34,56,789.50"'),
    "netease": case("日期,股票代码,名称,收盘价,最高价,最低价,开盘价,前收盘", "{t:%Y-%m-%d},'600000,浦发银行,{c},{h},{l},{o},{o}", encoding="gbk"),
    "tushare": case(",ts_code,trade_date,open,high,low,close,pre_close", "{i},000001.SZ,{t:%Y%m%d}," + OHLC + ",{o}", newest_first=True),
    "japan": case("日付,始値,高値,安値,終値,前日比", '{t.year}年{t.month}月{t.day}日,"{o:us}","{h:us}","{l:us}","{c:us}",+1.5', encoding="cp932"),
    "korea": case("일자,종가,대비,시가,고가,저가,시가총액", "{t:%Y}년 {t:%m}월 {t:%d}일,{c},-5,{o},{h},{l},{v}", encoding="cp949"),
    "taiwan": case('"日期","成交股數","開盤價","最高價","最低價","收盤價",', '="112/{t:%m/%d}","{v:us}","{o}","{h}","{l}","{c}",', encoding="cp950", foot='"說明:"'),
    "russia": case("Дата;Цена закрытия;Объём", "{t:%d.%m.%Y};{c:fr};{v:fr}", encoding="cp1251"),
    "finam": case("<TICKER>;<PER>;<DATE>;<TIME>;<OPEN>;<HIGH>;<LOW>;<CLOSE>", "SBER;D;{t:%y%m%d};000000;{o};{h};{l};{c}"),
    "stooq pl": case("Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", "{t:%Y-%m-%d}," + OHLC + ",{v}"),
    "brazil": case("Data;Último;Abertura", "{t:%d/%m/%Y};R$ {c:de};R$ {o:de}", encoding="latin-1"),
    "swiss": case("sep=;\nDatum;Kurs", "{t:%d.%m.%Y};CHF {c:ch}"),
    "excel unicode text": case("Date\tPrice", "{t:%A, %B %d, %Y}\t{c:fr} €", encoding="utf-16"),
    "utf-16 unmarked": case("Date,Close", "{t:%Y/%m/%d},{c}", encoding="utf-16-le"),
    "excel serials": case("Date,Close", "{x:.0f},{c}"),
    "bare serials": case("", "{x:.0f},{c}"),
    "crsp": case("PERMNO,date,TICKER,PRC,VOL,RET", "14593,{t:%Y%m%d},AAPL,{c},{v:.0f},0.01"),
    "stata": case("date,close", "{t:%d%b%Y},{c}"),
    "quantmod": case('"Index" "SPY.Open" "SPY.Close" "SPY.Adjusted"', "{t:%Y-%m-%d} {o} {h} {c}"),
    "r row names": case('"Open","High","Low","Close"', '"{t:%Y-%m-%d}",' + OHLC),
    "r numbered": case('"","Date","SPX"', '"{i}",{t:%Y-%m-%d},{c}'),
    "pandas unnamed": case(",0", "{t:%Y-%m-%d},{c}"),
    "yfinance history": case("Date,Open,High,Low,Close,Dividends", "{t:%Y-%m-%d} 00:00:00+09:00," + OHLC + ",0.0"),
    "alpha vantage": case("date,1. open,4. close,5. adjusted close,8. split coefficient", "{t:%Y-%m-%d},{o},{h},{c},1.0"),
    "bloomberg": case("Security,SPX Index\nStart Date,01/02/2023\nPeriod,D\n,\nDate,PX_LAST", "{t.month}/{t.day}/{t.year},{c}"),
    "aligned": case("# a comment\n  DATE          VALUE", "  {t:%Y-%m-%d}    {c:9.2f}"),
    "three date columns": case("Year,Month,Day,Gold", "{t.year},{t.month},{t.day},{c}"),
    "dates last": case("close|date", "{c}|{t:%Y.%m.%d}"),
    "quoted whole": case('"Date,Open,Close"', '"{t:%Y-%m-%d},{o},""{c:us}"""'),
    "old mac": case("Date,Close\r", "{t:%Y-%m-%d},{c}\r"),
    "two-line heading": case('Date,Open,"Adj\nClose"', "{t:%Y-%m-%d},{o},{c}"),
    "summary rows": case("2023-05-01\nDate,Close", "{t:%Y-%m-%d},{c}", foot="\nAverage,1002.5\nDownloaded on 1 May 2023,"),
    "units": case("Date,Gold", "{t:%F},{c} USD/oz"),
    "padded with nuls": case("Date,Name,Close", "{t:%F},Gold\x00\x00,{c}"),
    "polygon": case("v,vw,o,c,h,l,t,n", "{v},{h},{o},{c},{h},{l},{t:%F},{v}"),
    "end of day": case("Date,Gold (end of day)", "{t:%Y-%m-%d},{c}"),
    "two-digit year first": case("date,close", "{t:%y/%m/%d},{c}"),
    "digits day first": case("date;close", "{t:%d%m%Y};{c:co}"),
}  # fmt: skip
INTRADAY = {
    "metatrader 4": case("", "{t:%Y.%m.%d},{t:%H:%M}," + OHLC + ",{v:.0f}"),
    "metatrader 5": case("<DATE>\t<TIME>\t<OPEN>\t<CLOSE>\t<TICKVOL>", "{t:%Y.%m.%d}\t{t:%H:%M:%S}\t{o}\t{c}\t5", encoding="utf-16"),
    "histdata": case("", "{t:%Y%m%d %H%M%S};{o};{h};{l};{c};0"),
    "histdata ticks": case("time,price", "{t:%Y%m%d %H%M%S}000,{c}"),
    "finam": case("<DATE>,<TIME>,<OPEN>,<CLOSE>", "{t:%Y%m%d},{t:%H%M%S},{o},{c}"),
    "tradestation": case('"Date","Time","O","H","L","C","U","D"', "{t:%m/%d/%Y},{t:%H%M}," + OHLC + ",3,4"),
    "twelve hours": case("Time,Last", "{t:%m/%d/%Y %I:%M:%S %p},{c}", newest_first=True),
    "fourteen digits": case("", "{t:%Y%m%d%H%M%S},{c}"),
    "serial fractions": case("Date,Close", "{x:.8f},{c}"),
    "spaces": case("Date Close", "{t:%Y-%m-%d %H:%M} {c}"),
    "french hours": case("Date;Heure;Cours", "{t:%d/%m/%Y};{t:%Hh%M};{c:co}"),
}  # fmt: skip
UNIVERSAL_TIME = {
    "dukascopy": case("Gmt time,Open,High,Low,Close,Volume", "{t:%d.%m.%Y %H:%M:%S}.000," + OHLC + ",{v}"),
    "dukascopy local": case("Local time,Open,Close", "{t:%d.%m.%Y %H:%M:%S}.000 GMT+0000,{o},{c}"),
    "kraken bars": case("", "{s}," + OHLC + ",{v},12"),
    "kraken trades": case("", "{s},{c},{v}"),
    "coinbase": case("", "{s},{l},{h},{o},{c},{v}", newest_first=True),
    "binance spot": case("", "{s}000000," + OHLC + ",{v},{s}999999,{v},31,{v},{v},0"),
    "binance trades": case("id,price,qty,time,is_buyer_maker", "30000000{i:02d},{c},{v},{s}000,true"),
    "nanoseconds": case("ts_event,price", "{s}000000000,{c}"),
    "coinmarketcap": case("timeOpen;timeClose;name;open;close;marketCap", '"{t:%Y-%m-%dT%H:%M:%S}.000Z";"{t:%Y-%m-%dT%H:%M}:59.999Z";"2781";{o};{c};{v}'),
}  # fmt: skip


def check(prices, times):
    np.testing.assert_array_equal(prices.to_numpy(), CLOSE[: len(times)])
    assert list(prices.index) == list(times)


@pytest.mark.parametrize("vendor", DAILY)
def test_daily_layouts(tmp_path, vendor):
    head, row, settings = DAILY[vendor]
    check(read_prices(write(tmp_path / "p.csv", head, row, **settings)), DAYS)


@pytest.mark.parametrize("vendor", INTRADAY)
def test_intraday_layouts(tmp_path, vendor):
    head, row, settings = INTRADAY[vendor]
    check(read_prices(write(tmp_path / "p.csv", head, row, times=MINUTES, **settings)), MINUTES)


@pytest.mark.parametrize("vendor", UNIVERSAL_TIME)
def test_layouts_that_state_their_time_zone(tmp_path, vendor):
    head, row, settings = UNIVERSAL_TIME[vendor]
    prices = read_prices(write(tmp_path / "p.csv", head, row, times=MINUTES, **settings))
    check(prices, MINUTES.tz_localize("UTC"))


@pytest.mark.parametrize("style", ["medium", "full"])
@pytest.mark.parametrize(
    "language",
    ["de", "fr", "es", "it", "pt", "nl", "pl", "ru", "tr", "sv", "fi", "cs", "hu", "el", "hr", "ko", "zh", "ja", "id", "uk"],
)  # fmt: skip
def test_month_names_in_other_languages(tmp_path, language, style):
    times = pd.date_range("2023-01-02", periods=70, freq="5D")
    rows = [f"{format_date(t, style, language)};{c}" for t, c in zip(times, CLOSE, strict=True)]
    (tmp_path / "p.csv").write_text("\n".join(rows), encoding="utf-8")
    check(read_prices(tmp_path / "p.csv"), times)


@pytest.mark.parametrize(
    ("head", "row", "column"),
    [
        ("Price,Close,Close,Open,Open\nTicker,AAPL,MSFT,AAPL,MSFT\nDate,,,,", "{t:%F},{h},{c},{l},{o}", "msft"),
        ("Ticker,AAPL,AAPL,MSFT,MSFT\nPrice,Open,Close,Open,Close\nDate,,,,", "{t:%F},{l},{h},{o},{c}", "MSFT"),
        ("Price,Close,Close,Open,Open\nTicker,AAPL,MSFT,AAPL,MSFT\nDate,,,,", "{t:%F},{h},{o},{c},{l}", ("AAPL", "Open")),
        ("date,AAPL.Open,AAPL.Close,MSFT.Close", "{t:%F},{o},{c},{h}", "AAPL"),
        ("date,ticker,open,close", "{t:%F},AAPL,{l},{h}\n{t:%F},MSFT,{o},{c}", "MSFT"),
        ("date,ticker,open,close", "{t:%F},AAPL,{l},{h}\n{t:%F},MSFT,{c},{o}", ("MSFT", "open")),
        ("Date;D0;Value", "{t:%F};EUR1;{c}\n{t:%F};JPY100;{h}", "EUR1"),
        ("PERMNO,date,PRC", "10107,{t:%Y%m%d},{h}\n14593,{t:%Y%m%d},{c}", 14593),
        ("Date,Gold price,Silver", "{t:%F},{h},{c}", "Silver"),
        ("Date,A,,Date,B", "{t:1999-%m-%d},{h},,{t:%F},{c}", "B"),
        ("Date,Rate,Date,Rate", "{t:1999-%m-%d},{h},{t:%F},{c}", 3),
        ("", "{t:%F},{h},{c}", 2),
        *[
            (f"Date,JPM,{ticker}", "{t:%F},{h},{c}", ticker)
            for ticker in ("C", "V", "T", "DIA", "LOW", "SON", "Stock")
        ],
        ("Datum;Gold;Öl", "{t:%F};{h:co};{c:co}", "öl"),
    ],
)  # fmt: skip
def test_several_series_need_a_choice(tmp_path, head, row, column):
    path = write(tmp_path / "p.csv", head, row)
    with pytest.raises(ValueError, match="column="):
        read_prices(path)
    check(read_prices(path, column), DAYS)


@pytest.mark.parametrize(
    ("head", "row"),
    [("", "{c}"), ("close", "{c:co}"), ("t,price", "{i},{c}"), (",0", "{i},{c}"), ("", OHLC)],
)
def test_undated_prices_keep_their_order(tmp_path, head, row):
    prices = read_prices(write(tmp_path / "p.csv", head, row))
    check(prices, range(70))
    assert "no dates" in prices.attrs["source"]
