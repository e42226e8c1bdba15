"""The command ``svzoo fit``."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from svzoo import plots
from svzoo.arguments import check_count
from svzoo.cli.messages import as_flags, progress_to_stderr, tell
from svzoo.cli.models import chosen_priors, chosen_spec, folder_name
from svzoo.cli.output import FIT_FILE, Output, heading, show
from svzoo.cli.parser import READER_FLAGS, SAMPLER_FLAGS, given
from svzoo.comparison.qml_check import check_against_qml
from svzoo.data.read import read, read_series
from svzoo.data.series import Observed, RealizedVariance, Returns
from svzoo.errors import InputError
from svzoo.results.summary import summary
from svzoo.sampling.sample import check_arguments, sample
from svzoo.storage.draws import path_draws

_FILES = (
    *(FIT_FILE, "summary.csv", "volatility.png", "factors.png", "jumps.png"),
    *("parameters.png", "autocorrelation.png"),
)


def run(args: argparse.Namespace) -> None:
    """Read a file, fit a model, print the summary and write the fit and its figures."""
    spec, y = chosen_spec(args), _read(args)
    keywords: dict[str, Any] = given(args, SAMPLER_FLAGS) | {"priors": chosen_priors(args)}
    keywords |= {"random_seed": args.random_seed, "quiet": args.quiet}
    check_arguments(spec, y, **keywords)
    stem = re.sub(r"(\.\w+)?(\.(gz|bz2|xz|zip))?$", "", Path(args.file).name)
    output = Output(
        args.output or f"{stem}-{folder_name(spec, args.likelihood)}", _FILES, args.overwrite
    )
    print(*map(as_flags, repr(y).splitlines()), sep="\n", flush=True)

    with progress_to_stderr():
        fit = sample(spec, y, **keywords)
    output.fit(FIT_FILE, fit)
    if fit.attrs["interrupted"]:
        output.finish()
        raise KeyboardInterrupt
    table = summary(fit)
    output.table("summary.csv", table)
    heading(f"{spec!r}, {fit.attrs['likelihood']} likelihood")
    show(table)
    heading("Against QML")
    _unless_refused("QML check", lambda: show(check_against_qml(fit)))
    for name, draw in _figures(fit, keywords["priors"]).items():
        _unless_refused(name, lambda: output.figure(name, draw()))  # noqa: B023
    output.finish()


def _read(args: argparse.Namespace) -> Observed:
    if (args.m is None) == (args.kind == "realized-variance"):
        raise InputError("--kind realized-variance and --m, the returns in each, go together.")
    if args.units and args.kind == "prices":
        raise InputError("Prices become percent returns; --units is for the other kinds.")
    options = given(args, READER_FLAGS)
    for name in options.keys() & {"column", "date_column"}:
        options[name] = tuple(options[name]) if options[name][1:] else options[name][0]
    if "where" in options:
        options["where"] = _conditions(options["where"])
    if args.kind == "prices":
        y: Observed = _by_name_or_position(read, args.file, options)
    else:
        values = _by_name_or_position(read_series, args.file, options)
        kind: Any = Returns if args.kind == "returns" else RealizedVariance
        y = kind(values, units=args.units, **given(args, ("m",)))
    if args.last is None:
        return y
    # Built anew, so that what is left is checked too.
    rest = y.series.iloc[-check_count("--last", args.last) :]
    return type(y)(rest, units=y.units, **given(args, ("m",)))  # type: ignore[call-arg]


def _conditions(pairs: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, such as code=1690, not {pair!r}.")
        where.setdefault(column.strip(), []).append(value)
    return where


def _by_name_or_position(reader: Callable[..., Any], file: str, options: dict[str, Any]) -> Any:
    """Take digits as a heading, such as the ticker 7203, and failing that as a position."""
    digits = {
        name: int(options[name])
        for name in options.keys() & {"column", "date_column", "sheet"}
        if str(options[name]).isdecimal()
    }
    try:
        return reader(file, **options)
    except InputError as error:
        if not digits or "There is no" not in str(error):
            raise
    return reader(file, **(options | digits))


def _figures(fit: xr.DataTree, priors: dict[str, Any]) -> dict[str, Callable[[], Any]]:
    figures: dict[str, Callable[[], Any]] = {
        "volatility.png": lambda: plots.volatility(fit),
        "parameters.png": lambda: plots.prior_posterior(fit, priors=priors),
        "autocorrelation.png": lambda: plots.autocorrelation(fit),
    }
    if fit["posterior"].sizes.get("factor", 1) > 1:
        figures["factors.png"] = lambda: plots.volatility(fit, by_factor=True)
    if "jump_size" in path_draws(fit):
        figures["jumps.png"] = lambda: plots.jumps(fit)
    return figures


def _unless_refused(what: str, step: Callable[[], None]) -> None:
    """Go on without a result that this model does not have."""
    try:
        step()
    except InputError as error:
        tell("note", f"No {what}: {error}")
