"""Fetch one PhysioNet record into the shared cache."""

from pathlib import Path

from beatstack.chain.settings import Download
from beatstack.records.physionet import fetch_record


def download(
    settings: Download, cache: Path, spec: str, record: str, annotations: str | None
) -> list[Path]:
    return fetch_record(
        spec,
        record,
        base_url=settings.base_url,
        cache=cache,
        retries=settings.retries,
        annotations=annotations,
    )
