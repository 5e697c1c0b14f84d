import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real speech. Tests that ask for it skip without it."""
    folder = os.environ.get("JAXMSP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("JAXMSP_DATA does not name the folder of real speech")
    return Path(folder).resolve()
