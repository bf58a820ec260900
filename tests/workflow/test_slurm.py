import re
from collections import Counter
from pathlib import Path

import pytest
from running import CHECKOUT, beatstack, contents

SOONER = ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]
NO_ACCOUNTING = ["--slurm-no-account", "--slurm-status-command", "squeue"]


@pytest.mark.slurm
def test_two_batches_through_a_real_slurm_give_the_bytes_of_a_local_run(study, tmp_path):
    cluster = [Path(__file__).with_name("one_node_slurm.sh"), tmp_path]
    words = [
        "run",
        study / "in",
        "-o",
        tmp_path / "out",
        "--profile",
        "slurm",
        "--set",
        "batches=2",
    ]
    command = [CHECKOUT / ".venv-slurm/bin/beatstack", *words, "--", *NO_ACCOUNTING, *SOONER]
    beatstack("-nm", *cluster, *command, command="unshare", timeout=700)

    assert contents(tmp_path / "out") == contents(study / "out")
    states = Counter(re.findall(r"JobState=(\w+)", (tmp_path / "jobs.txt").read_text()))
    assert states == {"COMPLETED": 9 * 2 + 2}  # each stage for each batch, the summary, the report
