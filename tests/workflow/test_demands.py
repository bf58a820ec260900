from running import write_ecg

from beatstack.pipeline import demands
from beatstack.pipeline.plan import make_plan
from beatstack.pipeline.settings.config import load_settings


def test_a_job_asks_for_more_with_a_larger_batch_and_twice_as_much_on_a_retry(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_ecg(tmp_path / "small", "one", 1)
    write_ecg(tmp_path / "large", "r0", 1)
    for number in range(1, 400):
        (tmp_path / f"large/r{number}.hea").write_text(
            (tmp_path / "large/r0.hea").read_text().replace("r0 ", f"r{number} ", 1)
        )
    small, large = (make_plan(load_settings([], {"inputs": [n]})) for n in ("small", "large"))
    assert demands.threads(small, "align", "0") == 1 < demands.threads(large, "align", "0")
    assert demands.mem_mb(large, "align", "0", 8, 1) > 4 * demands.mem_mb(small, "align", "0", 1, 1)
    minutes = [demands.runtime_min(plan, "align", "0", 1, 1) for plan in (small, large)]
    assert minutes[1] > minutes[0]
    for estimate in (demands.mem_mb, demands.runtime_min):
        assert estimate(large, "align", "0", 2, 2) == 2 * estimate(large, "align", "0", 2, 1)
