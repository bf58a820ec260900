# From every record's results to the tables, the report and the RO-Crate.

# The ends of the chain: a batch is finished once it has been through these.
FINISHED = [rules.measures.output, rules.late_potentials.output, rules.scores.output]


rule drop:
    """Delete the full-length signals of a finished batch, under `keep_signals: false`."""
    input:
        FINISHED,
    output:
        touch(BEATSTACK.stamp("drop")),
    log:
        BEATSTACK.log("drop"),
    localrule: True
    conda:
        "../envs/environment.yaml"
    resources:
        mem_mb=1000,
    run:
        BEATSTACK.run(output, threads, resources)


if not BEATSTACK.settings.keep_signals:
    FINISHED = [rules.drop.output]


rule summary:
    """Gather every record's figures into tables, beside the settings that gave them."""
    input:
        [expand(stamp, batch=BEATSTACK.batches) for stamp in FINISHED],
    output:
        touch(BEATSTACK.stamp("summary", "all")),
        report(BEATSTACK.path("summary.csv"), category="Tables"),
        report(BEATSTACK.path("methods.csv"), category="Tables"),
        BEATSTACK.path("passed_over.csv"),
        BEATSTACK.path("summary.nc"),
        report(BEATSTACK.path("config.resolved.yaml"), category="Settings"),
    log:
        BEATSTACK.log("summary", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **BEATSTACK.resources,
    run:
        BEATSTACK.run(output, threads, resources)


rule gather:
    """Put every record's average on one grid, and its measures in one tidy table."""
    input:
        [expand(stamp, batch=BEATSTACK.batches) for stamp in FINISHED],
    output:
        touch(BEATSTACK.stamp("gather", "all")),
        BEATSTACK.path("waveforms.nc"),
        BEATSTACK.path("measures.csv"),
    log:
        BEATSTACK.log("gather", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **BEATSTACK.resources,
    run:
        BEATSTACK.run(output, threads, resources)


rule report:
    """Write the report's index, and the pages of some records."""
    input:
        rules.summary.output,
        rules.gather.output,
    output:
        touch(BEATSTACK.stamp("report", "all")),
        BEATSTACK.path("report/index.html"),
    log:
        BEATSTACK.log("report", "all"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    run:
        BEATSTACK.run(output, threads, resources)


rule provenance:
    """Copy the workflow into the results folder, and describe the folder as an RO-Crate."""
    input:
        rules.report.output,
    output:
        touch(BEATSTACK.stamp("provenance", "all")),
        BEATSTACK.path("ro-crate-metadata.json"),
    log:
        BEATSTACK.log("provenance", "all"),
    localrule: True
    conda:
        "../envs/environment.yaml"
    resources:
        mem_mb=1000,
    run:
        BEATSTACK.run(output, threads, resources)
