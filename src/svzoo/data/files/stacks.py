"""Refuse rows that belong to several series, and name the column that tells them apart."""

import numpy as np
import pandas as pd

from svzoo.data.files.layout import Field
from svzoo.data.files.options import Options
from svzoo.data.files.quality import are_ticks
from svzoo.data.files.report import Report
from svzoo.data.files.selection import Body, code_fields, key_fields, series_names
from svzoo.data.files.vocabulary import words
from svzoo.data.messages import listing
from svzoo.errors import InputError


def check_one_series(
    rows: pd.DataFrame, body: Body, spare: list[Field], options: Options, report: Report
) -> None:
    """Look among the ``spare`` columns for one whose values have the same dates.

    ``rows`` is indexed by time, in the file's order, and holds the values as column 0.
    """
    times = rows.index
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    keys = key_fields(spare)
    suspects = keys + ([] if in_order and times.is_unique else code_fields(spare))
    labels = {one: cells.loc[rows["row"]] for one, cells in body.labels(suspects).items()}
    names = {one: series_names(cells, one) for one, cells in labels.items()}
    codes = {
        one: _codes(labels[one])
        for one in suspects
        if len(names[one]) > 1 and (one.role == "key" or 3 * len(names[one]) <= len(rows))
    }
    if not codes:
        return
    if stacking := _stacking(rows, codes):
        tag = max(stacking, key=lambda one: (stacking[one], one.role == "key", -len(names[one])))
        where = dict(options.where or {}) | {_heading(tag, body): names[tag][0]}
        message = (
            f"The file stacks several series, told apart by {tag.title}: {listing(names[tag])}. "
            f"Pick one, as with where={where!r}."
        )
        if tag in keys:
            raise InputError(f"{message} A name given as column= does the same.")
        message += " If that column is part of the time, list it with the date in date_column=."
        if options.duplicates is None:
            raise InputError(message)
        report.doubts.append(f"duplicates={options.duplicates!r} may mix series. {message}")
    elif not any(len(names[one]) == 1 and _identifies(one, names[one][0]) for one in keys):
        for one in (one for one in codes if one.role == "key"):
            row = rows["row"].iloc[np.argmax(codes[one] != codes[one][0])]
            report.doubts.append(
                f"{one.title} changes at row {row} ({listing(names[one])}), but no date is in two "
                "series, so all rows were read as one. If these are different assets, pick one, "
                f"as with where={ {_heading(one, body): names[one][0]}!r}."
            )


def _stacking(rows: pd.DataFrame, codes: dict[Field, np.ndarray]) -> dict[Field, int]:
    """Return the columns that tell series apart, and how many repeated times each explains."""
    if not isinstance(rows.index, pd.DatetimeIndex):
        return {one: 0 for one in codes if one.role == "key"}
    times, values = rows.index.asi8, rows[0].to_numpy()
    distinct = _distinct(times)
    explained = {one: _distinct(times, code) - distinct for one, code in codes.items()}
    clashes = _distinct(times, values) - distinct
    # Sizes and flags differ between rows of one date too, but they leave many rows alike.
    are_complete = _distinct(times, *codes.values()) - distinct >= 0.9 * clashes
    are_bars = not are_ticks(rows.index)
    days, order = rows.index.normalize().asi8, np.argsort(times, kind="stable")

    def stacks(one: Field) -> bool:
        code = codes[one][order]
        if one.role == "key":
            # Trades seldom share an instant, but their tickers take turns within a day.
            turns = np.count_nonzero((np.diff(code) != 0) & (np.diff(days[order]) == 0))
            return explained[one] > 0 or turns > code.max()
        leap, step = _moves(values[order], code, days[order])
        if leap < step and one.is_whole and one.known.max() <= 2400:
            return False  # hours or minutes: the price goes smoothly from one to the next
        is_panel = explained[one] > max(0.9 * clashes, 0.3 * len(rows), distinct * code.max() / 2)
        is_sure = are_complete and explained[one] > 2 and (are_bars or is_panel)
        return is_sure or leap > max(0.01, 10 * step)

    return {one: explained[one] for one in codes if stacks(one)}


def _moves(values: np.ndarray, code: np.ndarray, days: np.ndarray) -> tuple[float, float]:
    """Return the usual move of a price when the code changes within a day, and under one code."""
    known = values > 0
    logs, code = np.log(values[known]), code[known]
    across = np.abs(np.diff(logs))[(np.diff(code) != 0) & (np.diff(days[known]) == 0)]
    if across.size <= 5 or np.any(values < 0):
        return np.nan, np.nan
    return float(np.median(across)), pd.Series(logs).groupby(code).diff().abs().mean()


def _distinct(*columns: np.ndarray) -> int:
    return int((~pd.DataFrame(dict(enumerate(columns))).duplicated()).sum())


def _codes(cells: pd.Series) -> np.ndarray:
    folded = pd.factorize(cells.cat.categories.str.casefold())[0]
    return pd.factorize(folded[cells.cat.codes.to_numpy()])[0]


def _heading(tag: Field, body: Body) -> str | int:
    namesakes = [one for one in body.layout.fields if one.name == tag.name]
    return tag.name if tag.labels and len(namesakes) == 1 else tag.position


def _identifies(column: Field, value: str) -> bool:
    """Tell a code or a ticker, which names one asset, from a currency or an exchange."""
    return any(map(str.isdigit, value)) or bool({"ticker", "symbol"} & set(words(column.name)))
