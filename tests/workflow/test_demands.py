import pytest
from running import write_ecg

from beatstack.chain.settings.config import load_settings
from beatstack.pipeline.plan import Plan, demands
from beatstack.pipeline.plan.sources import DEMO, Source, find_sources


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
    small, large = (load_settings([], {"inputs": [name]}) for name in ("small", "large"))
    small, large = (Plan(tmp_path, each, *find_sources(each)) for each in (small, large))
    assert demands.threads(small, "0") == 1 < demands.threads(large, "0")
    assert demands.mem_mb(large, "0", 8, 1) > 4 * demands.mem_mb(small, "0", 1, 1)
    minutes = [demands.runtime_min(plan, "0", 1, 1) for plan in (small, large)]
    assert minutes[1] > minutes[0]
    for estimate in (demands.mem_mb, demands.runtime_min):
        assert estimate(large, "0", 2, 2) == 2 * estimate(large, "0", 2, 1)


@pytest.mark.slow
def test_the_tables_of_800000_records_ask_for_a_few_gb_and_hours_at_most(tmp_path):
    sources = [Source(str(number), DEMO[0], "") for number in range(800_000)]
    plan = Plan(tmp_path, load_settings(), sources, [])
    assert plan.n_batches == 1024
    assert demands.mem_mb(plan, "all", 1, 1) < 6000 and demands.runtime_min(plan, "all", 1, 1) < 180
