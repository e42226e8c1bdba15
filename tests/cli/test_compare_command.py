import pandas as pd
import pytest
from support.saved_fits import FOLDER

from svzoo.cli import main


@pytest.mark.slow
def test_the_evidence_is_printed_and_written(tmp_path, capsys):
    paths = [str(FOLDER / f"{name}-format-1.nc") for name in ("grid", "jump")]
    assert (
        main(["compare", *paths, "--method", "evidence", "--output", str(tmp_path), "--quiet"]) == 0
    )
    assert "Log marginal likelihood" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["comparison.csv"]
    assert pd.read_csv(tmp_path / "comparison.csv")["probability"].sum().round(9) == 1
