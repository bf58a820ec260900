import shutil

import pytest
from running import beatstack, write_ecg


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Three recordings in `in`, and their results in `out`. No test may change them."""
    folder = tmp_path_factory.mktemp("study")
    for seed, name in enumerate(("04015", "a", "b")):
        write_ecg(folder / "in", name, seed)
    beatstack("run", folder / "in", "-o", folder / "out", "--cores", 1)
    return folder


@pytest.fixture
def out(study, tmp_path):
    """A copy of the study's results."""
    return shutil.copytree(study / "out", tmp_path / "out")
