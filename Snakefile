# beatstack: recover a repeating biosignal from noise. config.yaml holds the settings.
#
# Read from the top, the files in rules/ are the chain. A job takes a batch of records through one
# stage: it calls scripts/<stage>.py on each whose result is outdated, and leaves a stamp.
# A batch's first job does the later stages too, record by record, so that no file need be opened.

from snakemake.utils import min_version

from beatstack.rules.records import open_records

min_version("9.20")

# Checks the settings and lists the records.
BEATSTACK = open_records(workflow, config)


if not BEATSTACK.engine.has_rule("all"):  # a workflow that includes this one may have its own

    rule all:
        """Every stage for every record, and then the tables, the report and the RO-Crate."""
        input:
            BEATSTACK.path("ro-crate-metadata.json"),


include: "rules/0-start.smk"
include: "rules/1-signals.smk"
include: "rules/2-beats.smk"
include: "rules/3-waveforms.smk"
include: "rules/4-results.smk"


rule result:
    """One record's file, as a target or as another rule's input. Its batch has written it."""
    input:
        BEATSTACK.if_result_due,
    output:
        update(BEATSTACK.path("{folder}/{record}.nc")),
    wildcard_constraints:
        folder="|".join(BEATSTACK.folders),
