"""The workflow of `beatstack reproduce`, as its rules see it."""

import json
import math
from typing import Any

from beatstack.chain.settings import STUDIES
from beatstack.errors import UsageError
from beatstack.pipeline.cache.ledger import ALL, RUN, Ledger
from beatstack.pipeline.plan import Job, guards
from beatstack.pipeline.plan.sources import Source, expand
from beatstack.pipeline.runner import papers
from beatstack.records.files import write_text
from beatstack.rules.caller import plain_errors
from beatstack.rules.session import Session


class Papers(Session):
    jobs_module = papers.__name__

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        with plain_errors():
            super().__init__(workflow, config, "studies")
            names = [f"{name}.{kind}" for name in STUDIES for kind in ("nc", "csv", "html")]
            guards.refuse_foreign(self.folder, ["index.html", "assets", *STUDIES, *names])
            self._traces: dict[str, Source] = {}
            for kind in ("waveform", "noise"):
                if origin := getattr(self.settings.studies, kind):
                    self._traces[kind], *others = expand(origin, self.settings, [])
                    if others:
                        raise UsageError(f"studies.{kind}: {origin} is more than one recording.")
        runtime_min = math.ceil(10 + 10 * self.settings.studies.size)
        self.resources = {"mem_mb": 3000, "runtime": runtime_min}

    def _find_due(self) -> list[Job]:
        due: list[Job] = []
        for name in [*self.settings.studies.names, "index"]:
            ledger = Ledger(self.folder, name, ALL)
            task = papers.study_task(name, self.settings, self._traces)
            if not task.stands(ledger.read().get(""), self.folder) or not ledger.stamp.exists():
                due.append((name, ALL))
        return due

    def _publish(self) -> None:
        settings = self.settings.model_dump(mode="json")
        plan = {"settings": settings, "traces": self._traces, "run": self.run}
        write_text(self.folder / RUN / f"{ALL}.json", json.dumps(plan, default=vars))

    def _want(self, job: Job) -> bool:
        self.sizes[job] = 1
        return True
