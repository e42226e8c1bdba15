"""Log densities of returns as they are summed, with the laws fitted to them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from svzoo.data.series import Returns
from svzoo.plots.axes import panels, titled, unit_label
from svzoo.results.marginal import aggregated, fitted_law, marginal_fits

_NAMES = {"normal": "Normal", "student": "Student-t", "normal_inverse_gaussian": "NIG"}


def log_density(y: Any, *, periods: int | Iterable[int] | None = None) -> Figure:
    """Plot histograms of summed returns on a log scale, on which a normal law is a parabola.

    Parameters
    ----------
    y, periods
        As for `svzoo.marginal_fits`, whose laws are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each number of periods.
    """
    data = Returns(y)
    samples = aggregated(data, periods)
    table = marginal_fits(data, periods=list(samples))
    figure, grid = panels(len(samples), 3)
    for ax, (count, sums) in zip(grid, samples.items(), strict=True):
        # Bins widen towards the tails, where equal ones would hold one sum or none.
        centre, spread = sums.mean(), np.abs(sums - sums.mean()).mean()
        edges = np.histogram_bin_edges(np.arcsinh((sums - centre) / spread), "rice")
        edges = centre + spread * np.sinh(edges)
        edges[[0, -1]] = sums.min(), sums.max()
        density = np.histogram(sums, edges, density=True)[0]
        middles, filled = (edges[1:] + edges[:-1]) / 2, density > 0
        ax.plot(middles[filled], density[filled], "o", color="0.35", ms=3, label="Data", zorder=3)
        x = np.linspace(edges[0], edges[-1], 500)
        for (law, name), style in zip(_NAMES.items(), (":", "--", "-"), strict=True):
            ax.plot(x, fitted_law(law, table.loc[count, law]).pdf(x), style, lw=1.2, label=name)
        ax.set_ylim(density[filled].min() / 5, density.max() * 2)
        ax.set(
            yscale="log",
            title=f"{count} period{'s' * (count > 1)}",
            xlabel="Return" + unit_label(data),
            ylabel="Density",
        )
    figure.suptitle(titled("Marginal law", data))
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure
