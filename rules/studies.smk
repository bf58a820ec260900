# The five papers' experiments, as a workflow of their own: snakemake -s rules/studies.smk

from beatstack.pipeline import hooks
from beatstack.pipeline.reproduction import Reproduction

with hooks.plain_errors():
    STUDIES = Reproduction(hooks.enter(workflow, "studies"), workflow.is_main_process)
    STAMPS = STUDIES.stamps


rule reproduce:
    default_target: True
    input:
        STAMPS["index"],


for study in STUDIES.settings.studies.names:

    rule:
        name:
            study
        output:
            STAMPS[study],
            multiext(study, ".nc", ".csv", ".html"),
        resources:
            mem_mb=3000,
            runtime=STUDIES.runtime_min,
        params:
            **STUDIES.params(study),
        run:
            STUDIES.run(rule)


rule index:
    input:
        [STAMPS[study] for study in STUDIES.settings.studies.names],
    output:
        STAMPS["index"],
        "index.html",
    localrule: True
    run:
        STUDIES.run(rule)


onstart:
    STUDIES.start(workflow)
