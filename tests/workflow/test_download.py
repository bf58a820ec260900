import pytest
import xarray as xr
from mirror import Mirror
from running import STAGE_FOLDERS, beatstack, summary


@pytest.mark.slow
def test_a_download_gives_the_local_arrays_survives_a_fault_and_then_needs_no_network(
    study, tmp_path
):
    out = tmp_path / "out"
    with Mirror(study / "in") as mirror:
        words = ["run", mirror.spec, "-o", out, "--cores", 1, "--set", "download.retries=0"]
        words += [f"download.base_url={mirror.base_url}", f"download.cache={tmp_path / 'cache'}"]
        mirror.fail("b.dat", "corrupt")
        beatstack(*words, status=3)
        assert [row["status"] for row in summary(out).values()] == ["ok", "ok", "failed"]
        assert "SHA-256" in summary(out)["b"]["reason"]
        assert mirror.requests.count("RECORDS") == 1

        mirror.mend()
        mirror.requests.clear()
        beatstack(*words)
        assert [name for name in mirror.requests if name.endswith(".dat")] == ["b.dat"]

        mirror.go_down()
        beatstack(*words, "--", "-R", "download")
    for name in (f"{folder}/{record}.nc" for folder in STAGE_FOLDERS for record in ("04015", "b")):
        xr.testing.assert_equal(xr.load_dataset(out / name), xr.load_dataset(study / "out" / name))
