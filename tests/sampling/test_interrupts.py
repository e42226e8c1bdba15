import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import svzoo as sv

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")


def run_scenes(folder, *arguments):
    command = [sys.executable, "-m", "support.interrupted", folder, *arguments]
    subprocess.run(
        command, cwd=Path(__file__).parents[1], start_new_session=True, check=True, timeout=1200
    )
    return folder


@pytest.fixture(scope="module")
def left(tmp_path_factory):
    return run_scenes(tmp_path_factory.mktemp("interrupted"))


def assert_part_of(fit, whole, chains, draws):
    assert fit.attrs["interrupted"] == 1
    for group in ("posterior", "log_likelihood", "sample_stats"):
        wanted = whole[group].to_dataset().isel(chain=chains, draw=slice(draws))
        xr.testing.assert_equal(
            fit[group].to_dataset().drop_vars("chain"), wanted.drop_vars("chain")
        )


@pytest.mark.parametrize("family", ["jump", "grid"])
def test_on_one_core_ctrl_c_ends_every_chain_and_keeps_the_draws(left, family):
    fit, whole = sv.load(left / f"{family}_one_core.nc"), sv.load(left / f"{family}.nc")
    assert_part_of(fit, whole, [0, 1], 30)
    assert "interrupted: it holds 2 chain(s) of 30" in (left / f"{family}_one_core.txt").read_text()


def test_on_two_cores_too(left):
    fit, whole = sv.load(left / "jump_two_cores.nc"), sv.load(left / "jump.nc")
    chains, draws = fit["posterior"]["xi"].shape
    assert 30 <= chains * draws < 120
    firsts = whole["posterior"]["xi"].values[:, :draws].tolist()
    kept = [firsts.index(chain) for chain in fit["posterior"]["xi"].values.tolist()]
    assert_part_of(fit, whole, kept, draws)


def test_paths_stay_with_their_parameters_when_an_early_chain_is_dropped(left):
    assert_part_of(sv.load(left / "jump_later_chains.nc"), sv.load(left / "jump.nc"), [1, 2], 40)


def test_during_the_paths_it_keeps_every_draw_and_the_paths_so_far(left):
    fit, whole = sv.load(left / "paths.nc"), sv.load(left / "grid.nc")
    xr.testing.assert_equal(fit["posterior"]["phi"], whole["posterior"]["phi"])
    kept = fit["paths"].sizes["draw"]  # the batch that holds the seventh draw is finished
    assert 7 <= kept < whole["posterior"].sizes["draw"]
    wanted = whole["posterior"]["integrated_variance"].isel(draw=slice(kept))
    xr.testing.assert_equal(fit["paths"]["integrated_variance"], wanted)
    assert f"{kept} draws a chain have paths" in (left / "paths.txt").read_text()


@pytest.mark.slow
def test_nutpie_loses_its_padding_and_local_processes_are_ended(tmp_path):
    left = run_scenes(tmp_path, "slow")
    assert (left / "processes.txt").read_text() == "KeyboardInterrupt"
    fit = sv.load(left / "nutpie.nc")
    assert fit.attrs["interrupted"] == 1
    assert 50 <= fit["posterior"].sizes["draw"] == fit["sample_stats"].sizes["draw"] < 100_000
    assert np.isfinite(fit["posterior"]["xi"]).all()
    assert np.isfinite(fit["log_likelihood"]["y"]).all()
    assert fit["posterior"].attrs["inference_library"] == "nutpie"


@pytest.mark.parametrize("scene", ["tuning", "task"])
def test_ctrl_c_gets_through_with_no_draws_yet_and_among_many_tasks(left, scene):
    assert (left / f"{scene}.txt").read_text() == "KeyboardInterrupt"
