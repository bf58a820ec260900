"""When, where and how a run was made. This stays out of the results, so that they repeat."""

import json
import platform
import shutil
import subprocess
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from beatstack.chain.stages import WORKFLOW
from beatstack.records.files import write_text


def describe_run(command: str) -> dict[str, Any]:
    started = datetime.now(UTC)
    return {
        "file": f"logs/{started:%Y%m%dT%H%M%S.%fZ}.json",
        "started": started.isoformat(timespec="seconds"),
        "host": platform.node(),
        "platform": platform.platform(),
        "command": command,
        "beatstack": metadata.version("beatstack"),
        "snakemake": metadata.version("snakemake"),
        "git_commit": _commit(),
    }


def save_run(folder: Path, run: dict[str, Any]) -> None:
    write_text(folder / run["file"], json.dumps(run, indent=2) + "\n")


def _commit() -> str | None:
    """The checkout's commit, or the one that pip installed from. None for a plain wheel."""
    if (WORKFLOW / ".git").exists() and shutil.which("git"):
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        done = subprocess.run(command, cwd=WORKFLOW, capture_output=True, text=True, check=False)
        return done.stdout.strip() or None
    origin = json.loads(metadata.distribution("beatstack").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id")
