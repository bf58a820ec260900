import numpy as np
import pytest
from scipy import signal

from beatstack.methods import biquads


def response(sections):
    return signal.sosfreqz(sections, np.geomspace(1e-4, 3, 200))[1]


@pytest.mark.parametrize("poles", [2, 4])
@pytest.mark.parametrize("edge", [0.0005, 0.04, 0.45])
@pytest.mark.parametrize("kind", ["highpass", "lowpass"])
def test_butterworth_sections_respond_as_scipys(poles, edge, kind):
    ours = biquads.butterworth(poles, edge, highpass=kind == "highpass")
    theirs = signal.butter(poles, edge, kind, fs=1, output="sos")
    np.testing.assert_allclose(response(ours), response(theirs), atol=1e-7)


@pytest.mark.parametrize("n_rows", [1, 2])
def test_rows_are_filtered_as_by_scipy_in_each_direction(n_rows):
    sections = signal.butter(3, (0.01, 0.2), "bandpass", output="sos")
    rows = np.random.default_rng(0).standard_normal((n_rows, 5000), dtype=np.float32)
    expected = signal.sosfilt(sections, signal.sosfilt(sections, rows)[:, ::-1])[:, ::-1]
    biquads.there_and_back(sections, rows[0], rows[-1])
    np.testing.assert_allclose(rows, expected, atol=1e-5)
