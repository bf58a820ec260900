# From recordings to clean signals.
#
# A stage's inputs are the needs that its script declares; a test holds the two equal. Every stage
# after `signals` has a priority, so that a batch is finished before another begins.


rule download:
    """Fetch the PhysioNet records into the download cache."""
    input:
        BEATSTACK.if_due("download"),
    output:
        touch(BEATSTACK.stamp("download")),
    log:
        BEATSTACK.log("download"),
    localrule: True  # compute nodes may have no network
    conda:
        "../envs/environment.yaml"
    threads: 4
    resources:
        mem_mb=1000,
    shell:
        BEATSTACK.command("download")


rule signals:
    """Read each recording's leads and references, in physical units."""
    input:
        BEATSTACK.downloaded,
        BEATSTACK.if_due("signals"),
    output:
        touch(BEATSTACK.stamp("signals")),
    log:
        BEATSTACK.log("signals"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("signals")


rule filter:
    """Limit the band, with zero phase."""
    input:
        BEATSTACK.stamp("signals"),
        BEATSTACK.if_due("filter"),
    output:
        touch(BEATSTACK.stamp("filter")),
    log:
        BEATSTACK.log("filter"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("filter")


rule denoise:
    """Take noise out of the leads."""
    input:
        BEATSTACK.stamp("filter"),
        BEATSTACK.if_due("denoise"),
    output:
        touch(BEATSTACK.stamp("denoise")),
    log:
        BEATSTACK.log("denoise"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("denoise")
