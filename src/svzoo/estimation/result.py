"""The result of QML, or of any other point estimator."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from svzoo.core.spec import Spec
from svzoo.data.series import Observed


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Point estimates with standard errors, in the units of the data.

    Attributes
    ----------
    spec, data, method
        What was fitted, to what, and how.
    params : dict
        A float for each scalar parameter, and an array for each one with a value a factor.
    std_errors : dict
        The same shapes: 0 if fixed, NaN on a boundary or if the method gives none, and
        infinite if the data say nothing about the parameter.
    loglik : float
        The quasi-log-likelihood at ``params``, with all constants.
    fixed : tuple of str
        The parameters that were not estimated.
    boundary : tuple of str
        The rows of `summary`, such as ``"kappa4"`` or ``"lam[0]"``, that lie on a boundary.
    converged : bool
        Whether the search settled.
    notes : tuple of str
        What else a reader of the estimates should know.
    """

    spec: Spec
    data: Observed
    method: str
    params: dict[str, Any]
    std_errors: dict[str, Any]
    loglik: float
    fixed: tuple[str, ...] = ()
    boundary: tuple[str, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its ``estimate``, ``std_error`` and a ``note``.
        """
        rows = {}
        for name, value in self.params.items():
            errors = np.ravel(self.std_errors[name])
            for (label, estimate), error in zip(elements(name, value), errors, strict=True):
                rows[label] = (estimate, error, self._note(name, label, error))
        columns = ["estimate", "std_error", "note"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return table.rename_axis("parameter")

    def _note(self, name: str, label: str, error: float) -> str:
        if name in self.fixed:
            return "fixed"
        if label in self.boundary:
            return "on a boundary"
        return "not identified" if np.isinf(error) else ""

    def __repr__(self) -> str:
        head = f"{self.spec!r} by {self.method}, {self.data.series.count()} observations"
        table = self.summary().rename_axis(None).to_string(float_format="{:.4g}".format)
        return "\n".join([head, f"quasi-log-likelihood {self.loglik:.3f}", table, *self.notes])


def elements(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """Yield each element of a parameter with its label, written as ArviZ writes it."""
    if np.ndim(value) == 0:
        yield name, float(value)
    else:
        yield from ((f"{name}[{j}]", float(element)) for j, element in enumerate(value))


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """Turn 0-d arrays into floats, and copy vectors."""
    return {k: float(v) if np.ndim(v) == 0 else np.array(v, dtype=float) for k, v in values.items()}
