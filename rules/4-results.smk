# From every record's results to the tables, the report and the RO-Crate.


rule beatstack_piece:
    """Leave a batch's piece of the tables and of waveforms.nc, while its records are in memory."""
    input:
        BEATSTACK.ends,
        BEATSTACK.if_due("piece"),
    output:
        touch(BEATSTACK.stamp("piece")),
    log:
        BEATSTACK.log("piece"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("piece")


rule drop:
    """Delete the full-length signals of a finished batch, under `keep_signals: false`."""
    input:
        BEATSTACK.stamp("piece"),
        BEATSTACK.if_due("drop"),
    output:
        touch(BEATSTACK.stamp("drop")),
    log:
        BEATSTACK.log("drop"),
    priority: 1
    localrule: True
    conda:
        "../envs/environment.yaml"
    resources:
        mem_mb=1000,
    shell:
        BEATSTACK.command("drop")


FINISHED = BEATSTACK.every("piece" if BEATSTACK.settings.keep_signals else "drop")


rule summary:
    """Join the pieces into tables of every record's figures, beside the settings that gave them."""
    input:
        FINISHED,
        BEATSTACK.if_due("summary"),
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
    shell:
        BEATSTACK.command("summary", "all")


rule gather:
    """Put every record's average on one grid, and its measures in one tidy table."""
    input:
        FINISHED,
        BEATSTACK.if_due("gather"),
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
    shell:
        BEATSTACK.command("gather", "all")


rule report:
    """Write the report's index, and the pages of some records."""
    input:
        BEATSTACK.stamp("summary", "all"),
        BEATSTACK.stamp("gather", "all"),
        BEATSTACK.if_due("report"),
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
    shell:
        BEATSTACK.command("report", "all")


rule provenance:
    """Copy the workflow into the results folder, and describe the folder as an RO-Crate."""
    input:
        BEATSTACK.stamp("report", "all"),
        BEATSTACK.if_due("provenance"),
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
    shell:
        BEATSTACK.command("provenance", "all")
