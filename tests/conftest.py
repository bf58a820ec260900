import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("BEATSTACK_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set BEATSTACK_TEST_DATA to their folder")
    assert Path(folder).is_dir(), f"BEATSTACK_TEST_DATA={folder} is no folder"
    return Path(folder).resolve()
