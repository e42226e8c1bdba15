import numpy as np
import pytest
from support import fits

import svzoo as sv


def test_parameters_are_listed_and_paths_are_not():
    table, xi = sv.summary(fits.jump_fit(), level=0.95), fits.jump_fit()["posterior"]["xi"].values
    assert {"xi", "omega2", "lam[0]", "half_life[0]"} <= set(table.index)
    assert not any(
        name.startswith(("w[", "integrated", "final", "jump_size")) for name in table.index
    )
    expected = [xi.mean(), *np.quantile(xi, [0.025, 0.975])]
    assert list(table.loc["xi", ["mean", "2.5%", "97.5%"]]) == pytest.approx(expected)


def test_a_file_name_is_pointed_to_load():
    with pytest.raises(sv.InputError, match=r"svzoo\.load"):
        sv.summary("fit.nc")
