import re
import sys
from collections import Counter
from pathlib import Path

import pytest
from mirror import Mirror
from running import CHECKOUT, beatstack, contents

SOONER = ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]
NO_ACCOUNTING = ["--slurm-no-account", "--slurm-status-command", "squeue"]
NAME_THE_INPUTS = ("config.resolved.yaml", "summary.nc", "report/index.html")


def run_on_cluster(inputs, scratch):
    """Inside the cluster's network namespace, where the mirror has to be too."""
    with Mirror(inputs) as mirror:
        words = ["run", mirror.spec, "-o", f"{scratch}/out", "--profile", "slurm", "--set"]
        words += [
            "batches=2",
            f"download.base_url={mirror.base_url}",
            f"download.cache={scratch}/c",
        ]
        command = CHECKOUT / ".venv-slurm/bin/beatstack"
        beatstack(*words, "--", *NO_ACCOUNTING, *SOONER, command=command, timeout=700)


@pytest.mark.slurm
def test_two_batches_through_a_real_slurm_give_the_bytes_of_a_local_run(study, tmp_path):
    cluster = [Path(__file__).with_name("one_node_slurm.sh"), tmp_path]
    inside = [
        "env",
        f"PYTHONPATH={CHECKOUT}/tests",
        sys.executable,
        __file__,
        study / "in",
        tmp_path,
    ]
    beatstack("-nm", *cluster, *inside, command="unshare", timeout=750)

    ours, local = contents(tmp_path / "out"), contents(study / "out")
    assert ours.keys() == local.keys()
    assert {name for name in ours if ours[name] != local[name]} == set(NAME_THE_INPUTS)
    # One job takes each batch through its stages; then the two for the tables, and the report.
    states = Counter(re.findall(r"JobState=(\w+)", (tmp_path / "jobs.txt").read_text()))
    assert states == {"COMPLETED": 2 + 3}


if __name__ == "__main__":
    run_on_cluster(*sys.argv[1:])
