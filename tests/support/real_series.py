"""The real series that second-order models are fitted to."""

import pandas as pd

import svzoo as sv


def fed_returns(folder, column):
    """The period of Barndorff-Nielsen and Shephard's exchange rates."""
    rates = pd.read_csv(folder / "fed_h10_daily.csv", index_col=0, parse_dates=True)
    return sv.Returns.from_prices(rates.loc["1985-07-26":"2000-07-28", column].dropna())


def _prices(name, column):
    return lambda folder: sv.Returns.from_prices(pd.read_csv(folder / name)[column])


def _realized(name, column, m):
    return lambda folder: sv.RealizedVariance(pd.read_csv(folder / name)[column], m=m)


SERIES = {
    "franc": lambda folder: fed_returns(folder, "chf_per_usd"),
    "yen": lambda folder: fed_returns(folder, "jpy_per_usd"),
    "pound 1981-85": _prices("hrs1994_fx_prices.csv", "usd_per_gbp"),
    "crash of 1987": _prices("sp500_1980_1987.csv", "close"),
    "euro RV, m=1440": _realized("rv_eurusd_multi_m_2018_2019.csv", "rv_m1440", 1440),
    "euro RV 1999-2009": _realized("rv_eurusd_oxfordman_1999_2009.csv", "rv", 288),
    "SPY RV": _realized("rv_spy_2014_2019.csv", "rv5", 78),
    "S&P RV": _realized("rv_spx_oxfordman_2000_2019.csv", "rv5", 78),
    "S&P futures RV": _realized("rv_sp500_bpq_1997_2013.csv", "rv", 78),
}
