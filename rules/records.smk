# A rule for each stage that works record by record, from `download` to `scores`.
#
# The stages and their graph are in beatstack.pipeline.stages. A job takes one batch of records, and
# its workers call scripts/<stage>.py on each.


def batch_resource(estimate, stage):
    # Asking for `input` makes Snakemake wait until downloads have a size.
    return lambda wildcards, input, threads, attempt: estimate(
        PLAN, stage, wildcards.get("batch", WHOLE), threads, attempt
    )


for position, stage in enumerate(PLAN.needs):
    if WHOLE not in PLAN.stamps[stage]:

        rule:
            name:
                stage
            input:
                lambda wildcards, stage=stage: PLAN.inputs(stage, wildcards.batch),
            output:
                stamps.pattern(stage),
            # Finishing a batch before starting another bounds the disk that its signals take.
            priority: position
            # Compute nodes may have no network.
            localrule: stage in ("download", "drop")
            threads: lambda wildcards, stage=stage: demands.threads(PLAN, stage, wildcards.batch)
            resources:
                mem_mb=batch_resource(demands.mem_mb, stage),
                runtime=batch_resource(demands.runtime_min, stage),
                attempt=lambda wildcards, attempt: attempt,
            params:
                **PLAN.params(stage),
            run:
                jobs.run_job(PLAN, rule, wildcards.batch, threads, resources.attempt)
