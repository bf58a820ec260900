import numpy as np
import pytest
import wfdb
from verdicts import unexpected

from beatstack.errors import UsageError
from beatstack.studies import celka, celka_tables, mixtures, waveforms
from beatstack.studies.disagreements import CELKA, explain
from beatstack.studies.result import Trace


@pytest.fixture(scope="module")
def study():
    return celka.run(seed=1, runs=4)


def test_every_variable_is_labelled_and_every_disagreement_is_an_expected_one(study):
    assert all({"units", "long_name"} <= v.attrs.keys() for v in study.data.variables.values())
    assert unexpected(study.comparisons) == []
    assert all(
        row.low <= row.ours <= row.high or "range" in row.quantity for row in study.comparisons
    )


def test_only_carmelis_index_depends_on_phase_and_embedding(study):
    for name in ("s_by_phase", "s_by_embedding"):
        means = study.data[name].mean("run")
        assert np.ptp(means.sel(index="modified").values) < 0.01
        assert np.ptp(means.sel(index="Carmeli").values) > 0.2


def test_nlms_beats_projection_in_s_and_in_intervals_as_in_the_paper(study):
    nlms, projection = (study.data.sel(signal=name) for name in ("nlms", "projection"))
    assert (nlms.s_index > projection.s_index).all()
    assert (nlms.interval_error < projection.interval_error).all()


def test_nlms_gains_15_db_costs_nothing_and_keeps_the_qrs(study):
    means = study.data.mean("run")
    assert means.reference_gain.sel(reference="clean") > 15
    assert means.reference_gain.sel(reference="unrelated") > -0.2
    assert (abs(means.qrs_change.sel(guard="guarded")) < 5).all()


def test_s_falls_with_effort_and_rises_with_cleaning(study):
    before, after = study.data.s_rowing.mean("run").sel(stage=["before", "after"]).values
    assert (np.diff(before) < 0).all()
    assert (after > before)[1:].all()


@pytest.mark.slow
def test_the_same_holds_for_real_ecg_in_real_muscle_noise(data):
    noise = Trace(wfdb.rdrecord(data / "nstdb/ma").p_signal[:, 0], 360.0, "ma")
    traces = map(mixtures.prepared, (waveforms.real_ecg(), noise))
    table = celka_tables.measure(4, np.random.default_rng(1), *traces)
    rows = explain(celka_tables.comparisons(table, "real"), CELKA)
    assert {row.agrees for row in rows if row.published is None} == {True, None}
    assert unexpected(rows) == []


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.arange(1000.0), "at least 30 s"),
        (np.ones(20_000), "flat"),
        (np.full(20_000, np.nan), "gaps"),
    ],
)
def test_a_noise_record_that_cannot_serve_is_refused_by_name(samples, message):
    with pytest.raises(UsageError, match=f"my noise.*{message}"):
        celka.run(seed=1, runs=4, noise=Trace(samples, 360.0, "my noise"))
