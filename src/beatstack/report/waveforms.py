"""What was recovered, at a glance: the primary method's average of the first few records."""

from pathlib import Path

from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.stages import Stage
from beatstack.records import store
from beatstack.report.parts import LAG, Chart, Section, Trace, colour, line

_MOST = 8


def recovered(rows: list[Row], stage: Stage) -> Section:
    # Waveforms in different units cannot share an axis.
    by_units: dict[str, list[Trace]] = {}
    for index, row in enumerate(rows[:_MOST]):
        data = store.read(Path(stage.result(row.source.name)))
        method = list(data["method"].values).index(data.attrs["primary_method"])
        lead = int((data["residual_noise"].values[method] >= 0).argmax())  # the first live one
        name = f"{row.source.name}, {data['channel'].values[lead]}"
        average = data["average"].values[method, lead]
        trace = line(name, 1000 * data["lag"].values, average, colour("", index))
        by_units.setdefault(data["average"].attrs["units"], []).append(trace)
    title = f"Average of the first {_MOST} records" if len(rows) > _MOST else "Average by record"
    caption = "By the primary method. A record's page has every lead and method."
    charts = [
        Chart(title, caption, LAG, units, {"": own}, {"showlegend": True}, len(by_units) == 1)
        for units, own in by_units.items()
    ]
    return Section("Recovered waveforms", charts or ["No record finished."])
