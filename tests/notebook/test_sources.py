"""What a notebook has done to a recording before `analyse` sees it."""

import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr
from heartbeats import ecg, sinus_times
from pytest import approx

from beatstack import analyse

LEADS = ecg(sinus_times(20), 20, 250)
TIME = np.arange(LEADS.shape[1]) / 250
LEAN = {"detail": "lean"}


def rate(source, *args, **more):
    return analyse(source, *args, settings=LEAN, **more)["beats"].figures["rate_per_min"]


def read(**settings):
    return analyse(LEADS, 250, channels=["V5", "II"], units="mV", settings=settings)["signals"]


@pytest.mark.parametrize("kept", [slice(None, None, 2), (TIME < 5) | (TIME > 5.3)])
def test_a_dataset_that_was_thinned_or_spliced_is_refused(kept):
    with pytest.raises(ValueError, match="does not step evenly"):
        analyse(read().isel(time=kept))


def test_a_sorted_dataset_keeps_its_lead_and_its_reference():
    signals = read(**{"input.channels": "V5", "input.reference": "II"}).sortby("channel")
    average = analyse(signals, settings=LEAN)["averaged"]["part_average"]
    assert average["channel"].values.tolist() == ["V5"] and average.max() == approx(1.2, abs=0.1)


def test_a_dataset_keeps_its_species_unless_another_is_set():
    dog = read(species="dog")
    assert analyse(dog)["filtered"].attrs["species"] == "dog"
    assert analyse(dog, settings={"species": "human"})["filtered"].attrs["species"] == "human"


def test_a_filtered_dataset_is_refused_and_its_signal_taken_with_rate_names_and_unit():
    filtered = analyse(read())["filtered"]
    with pytest.raises(ValueError, match=r'Pass its \["signal"\]'):
        analyse(filtered)
    signals = analyse(filtered["signal"].isel(time=slice(None, None, 2)))["signals"]
    assert signals.attrs["fs_hz"] == 125 and signals["signal"].units == "mV"
    assert signals["channel"].values.tolist() == ["V5", "II"]


def test_the_time_index_of_a_series_or_data_array_gives_the_rate():
    assert rate(pd.Series(LEADS[0], TIME), 500) == approx(75, abs=0.5)
    assert rate(xr.DataArray(LEADS[0], {"time": TIME}), channels="II") == approx(75, abs=0.5)


@pytest.mark.parametrize("index", [None, TIME])
def test_dropped_rows_are_gaps(index):
    frame = pd.DataFrame({"II": LEADS[0]}, index)[(TIME < 5) | (TIME > 7.3)]
    for source in (frame, frame["II"]):
        signal = analyse(source, 250)["signals"]["signal"].values[0]
        np.testing.assert_array_equal(np.isnan(signal), (TIME >= 5) & (TIME <= 7.3))


def test_a_number_chooses_the_column_of_that_label():
    signals = analyse(pd.DataFrame(LEADS.T), 250, channels=[1])["signals"]
    np.testing.assert_allclose(signals["signal"][0], LEADS[1], atol=1e-6)


def test_no_named_channel_of_an_array_goes_without_a_word():
    names, leads = ["II", "X", "Y", "Z", "chest"], LEADS[[0, 0, 1, 0, 1]]
    signals = analyse(leads, 250, channels=names, units="mV")["signals"]
    assert signals["channel"].values.tolist() == names[:4]
    assert [text.split()[0] for text in signals.attrs["warnings"]] == ["chest"]


def test_a_bare_wfdb_record_and_an_array_as_a_setting_are_taken():
    settings = {"input.time_range_s": np.array([0, 10])}
    signals = analyse(wfdb.Record(p_signal=LEADS[:1].T, fs=250), settings=settings)["signals"]
    assert signals.sizes["time"] == 2500
