"""`.sel(alignment=...)` picks one method in every stored file that has methods."""

import pytest
import xarray as xr

from beatstack.records import store
from beatstack.studies import garde, laguna


def assert_selects_each_method(path):
    with xr.open_dataset(path) as dataset:
        for row, name in enumerate(dataset["method"].values):
            xr.testing.assert_identical(dataset.sel(alignment=name), dataset.isel(method=row))
        for variable in dataset.data_vars.values():
            if "method" in variable.dims:
                assert variable.sel(alignment=name).equals(variable.isel(method=row))


def test_in_every_file_of_a_run(study):
    paths = [path for path in study.glob("out/**/*.nc") if "method" in store.read(path).dims]
    names = {path.relative_to(study / "out").parts[0] for path in paths}
    assert names >= {"aligned", "averaged", "summary.nc"}
    for path in paths:
        assert_selects_each_method(path)


@pytest.mark.slow
@pytest.mark.parametrize("paper", [garde, laguna])
def test_in_the_studies(paper, tmp_path):
    store.write(paper.run(seed=1, runs=4).data, tmp_path / "study.nc")
    assert_selects_each_method(tmp_path / "study.nc")
