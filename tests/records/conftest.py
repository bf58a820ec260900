import numpy as np
import pytest

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.signals import load_signals


@pytest.fixture(scope="session")
def ecg():
    """Eight seconds at 500 Hz in whole µV, so that every format can hold them exactly."""
    time = np.arange(4000) / 500
    beats = sum(np.exp(-(((time - at) / 0.012) ** 2)) for at in np.arange(0.5, 8, 0.8))
    noise = np.random.default_rng(0).normal(0, 0.02, time.size)
    return np.round(1.2 * beats + noise, 3)


@pytest.fixture
def load(tmp_path):
    """Read a path, or text or bytes after saving them, with settings as keywords."""

    def read(content, name="record.csv", waveform="ecg", **settings):
        if isinstance(content, str | bytes):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / name
        return load_signals(content, Input(**settings), waveform)

    return read


@pytest.fixture
def refusal(load):
    """The reason for which `load` refuses."""

    def reason(*args, **settings):
        with pytest.raises(RecordError) as caught:
            load(*args, **settings)
        return str(caught.value)

    return reason
