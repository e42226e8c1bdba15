"""A known series, written in any mix of layouts, reads as that series or not at all."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from svzoo.data.read import read_prices
from svzoo.errors import DataWarning, InputError

# The headings of the time columns, and a format for each, by the spacing of the rows.
DATES = {
    "B": [
        *[([head], [form]) for head in ("Date", "", "Datum", "when") for form in
          ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", "excel")],
        (["date"], ["1970"]),
        (["Local time"], ["offset"]),
        (["year", "mon", "day"], ["%Y", "%m", "%d"]),
        (["DD", "MM", "YY"], ["%d", "%m", "%y"]),
        (["Year", "Month", "Day"], ["%Y", "%b", "%d"]),
    ],
    "MS": [
        *[([head], [form]) for head in ("Date", "", "month") for form in
          ("%Y%m", "%Y-%m", "point", "%b-%Y", "%YM%m", "%d/%m/%Y")],
        (["yr", "mo"], ["%Y", "%m"]),
    ],
    "317s": [
        (["time"], ["%Y-%m-%dT%H:%M:%S"]),
        (["Date", "Time"], ["%Y%m%d", "%H%M%S"]),
        (["Date", "Time"], ["%Y.%m.%d", "%H:%M:%S"]),
        (["date", "hour", "minute", "second"], ["%Y%m%d", "%H", "%M", "%S"]),
        (["yyyy", "mm", "dd", "hh", "mi", "ss"], ["%Y", "%m", "%d", "%H", "%M", "%S"]),
        (["date", "t1", "t2", "t3"], ["%Y-%m-%d", "%H", "%M", "%S"]),
    ],
}  # fmt: skip
KEYS = [
    ("Ticker", "LOW", "AAA"),
    ("Stkcd", "609991", "609992"),
    ("firm", "3", "1"),
    ("id", "X", "Y"),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def written(times, form):
    match form:
        case "excel" | "1970":
            return (times - pd.Timestamp("1970" if form == "1970" else "1899-12-30")).days.astype(
                str
            )
        case "point":
            return [f"{t.year + t.month / 100:g}" for t in times]
        case "offset":
            return [t.isoformat() for t in times.tz_localize("Europe/Athens")]
    return times.strftime(form)


def block(rng, times, prices, style):
    """Return one series as headings and rows of text."""
    heads, forms = style["dates"]
    columns = [(head, written(times, form)) for head, form in zip(heads, forms, strict=True)]
    beside = {
        "bar": {"Open": prices * 1.003, "High": prices * 1.01, "Low": prices * 0.99},
        "quotes": {"Bid": prices * 0.999, "Ask": prices * 1.002},
    }.get(style["beside"], {})
    for head, values in (beside | {style["price"]: prices}).items():
        columns.append((head, [f"{value:.2f}".replace(".", style["decimal"]) for value in values]))
    if style["beside"] == "volume":
        columns.append(("Volume", (100 * rng.integers(1, 9, len(times))).astype(str)))
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    return [head for head, _ in columns], rows[:: style["direction"]]


def random_file(rng):
    """Return a file, the options that a user who wants the series might give, and the series."""
    spacing, count = pick(rng, list(DATES)), pick(rng, [15, 40, 40, 350])
    start = pd.Timestamp("1990-01-01") + pd.Timedelta(
        days=int(rng.integers(12_000 * (spacing != "MS") + 400))
    )
    times = pd.date_range(
        start + pd.Timedelta(hours=9 * (spacing == "317s")), periods=count, freq=spacing
    )
    levels = pick(rng, [4, 40, 1900, 41_000]) * np.array([[1], [pick(rng, [1.02, 3])]])
    prices, other = np.round(levels * np.exp(rng.normal(0, 0.01, (2, count)).cumsum(1)), 2)
    separator = pick(rng, ",,;\t| ")
    style = {
        "dates": pick(rng, DATES[spacing]),
        "decimal": pick(rng, ".,") if separator in ";\t" else ".",
        "direction": pick(rng, [1, 1, -1]),
        "beside": pick(rng, [None, "bar", "quotes", "volume"]),
    }
    style["price"] = pick(rng, ["Close", "Last", "TRDPRC_1" if style["beside"] != "bar" else "PRC"])
    head, rows = block(rng, times, prices, style)
    rival = block(rng, times, other, style)[1]
    above, below, options = [], [], {}
    match pick(rng, ["alone", "stacked", "stacked", "side by side", "table below", "pages"]):
        case "stacked":
            key, mine, theirs = pick(rng, KEYS)
            place = pick(rng, [0, len(head)]) if head[0] else len(head)
            head.insert(place, key)
            for name, own in ((mine, rows), (theirs, rival)):
                for row in own:
                    row.insert(place, name)
            mixed = [row for pair in zip(rival, rows, strict=True) for row in pair]
            rows = pick(rng, [rows + rival, rival[5:] + rows, mixed])
            ways = [{"where": {key: mine}}, {"column": (mine, style["price"])}, {}]
            options = pick(rng, ways)
        case "side by side" if separator != " ":
            gap, blank = [""] * pick(rng, [0, 1]), [""] * (len(head) - 1)
            late = block(rng, times[3:], other[3:], style)[1] + [["", *blank]] * 3
            above = [["AAA", *blank, *gap, "BBB", *blank]]
            head, rows = head + gap + head, [a + gap + b for a, b in zip(late, rows, strict=True)]
            options = pick(rng, [{"column": "BBB"}, {"column": "BBB"}, {}])
        case "table below":
            years = [["Year", "Mean"], ["1990", "5"], ["1991", "7"]]
            below = [[], ["More"], *pick(rng, [years, [head, *rival]])]
        case "pages":
            rows[9:9] = pick(rng, [[head], [[]], [[], ["Page two"], head]])
    title = pick(rng, [[], [["Simulated prices"], []]])
    footer = pick(rng, [[], [[], ["Copyright nobody"]]])
    grid = [*title, *above, head, *rows, *below, *footer]
    text = pick(rng, ["\n", "\r\n"]).join(map(separator.join, grid)) + "\n"
    return (
        text.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16"])),
        options,
        pd.Series(prices, times),
    )


def outcome(seed):
    content, options, expected = random_file(np.random.default_rng(seed))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DataWarning)
            prices = read_prices(io.BytesIO(content), **options)
    except InputError:
        return "refused"
    if prices.index.dtype.kind == "M":
        prices = prices.tz_localize(None)
    return "right" if prices.to_dict() == expected.to_dict() else "wrong"


@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 1000), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_file_gives_its_series_or_an_error(seeds):
    outcomes = {seed: outcome(seed) for seed in seeds}
    assert [seed for seed in seeds if outcomes[seed] == "wrong"] == []
    # A sixth of the files hold two series and no choice; refusing all would prove nothing.
    assert list(outcomes.values()).count("right") > 0.7 * len(seeds)
