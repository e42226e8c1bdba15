"""What each option of the observation equation costs, in effective draws a CPU second.

Usage: python benchmarks/observation.py

The series is the last 1000 S&P 500 returns. The figure is the worst parameter's, after compiling.
"""

import warnings

from arch.data import sp500
from timing import timed

import svzoo as sv

OPTIONS = {
    "none": {},
    "mean": {"drift": "constant", "ar": 1},
    "Student-t": {"errors": "student"},
    "price jumps": {"price_jumps": True},
}
FAMILIES = {
    sv.GammaOU: ({"sweeps": 20, "tune": 200}, {}),
    sv.LogNormalSV: ({}, {"skew-t": {"errors": "skew_t"}}),
}


def rate(spec, y, **options):
    options |= {"chains": 1, "random_seed": 1, "paths": False, "progressbar": False, "quiet": True}
    sv.sample(spec, y[:100], **options | {"draws": 5, "tune": 5})
    fit, seconds = timed(sv.sample, spec, y, draws=1500, **options)
    return sv.summary(fit)["ess"].min() / seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvzooWarning)
    y = sv.Returns.from_prices(sp500.load()["Adj Close"])[-1000:]
    for kind, (sizes, own) in FAMILIES.items():
        rates = {name: rate(kind(**each), y, **sizes) for name, each in (OPTIONS | own).items()}
        for name, found in rates.items():
            print(f"{kind.__name__}, {name}: {found:.1f}, {found / rates['none']:.2f} of plain")
