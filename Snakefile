# beatstack: recover a repeating biosignal from noise. config.yaml holds the settings.

from snakemake.utils import min_version

from beatstack.pipeline import demands, hooks, jobs, outcome, stamps
from beatstack.pipeline.plan import WHOLE

min_version("9.20")

# Checks the settings, lists the records, and makes the results folder the current one.
PLAN = hooks.plan_for(workflow)


rule all:
    default_target: True
    input:
        [stamp for stage in PLAN.stamps.values() for stamp in stage.values()],


include: "rules/records.smk"
include: "rules/results.smk"


onstart:
    hooks.start(PLAN, workflow)


onsuccess:
    logger.info(outcome.describe(Path.cwd()).text)
