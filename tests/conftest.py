import os
from pathlib import Path

import matplotlib as mpl
import pytest
from hypothesis import settings

mpl.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real series, which are not ours to redistribute."""
    folder = os.environ.get("SVZOO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SVZOO_DATA to the folder of real series to run this test")
    return Path(folder)
