# From recordings to clean signals.
#
# A stage's script is given its section of the settings, and then its inputs' datasets in their
# order here. Its params say where its results go, and whether `keep_signals: false` drops them.
# `lean` says what `detail: lean` keeps of them; by default they pass on in memory alone.


rule download:
    """Fetch the PhysioNet records into the download cache."""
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
    run:
        BEATSTACK.run(output, threads, resources)


rule signals:
    """Read each recording's leads and references, in physical units."""
    input:
        rules.download.output if BEATSTACK.downloads else [],
    output:
        touch(BEATSTACK.stamp("signals")),
    log:
        BEATSTACK.log("signals"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="signals",
        settings="input",
        bulky=True,
    run:
        BEATSTACK.run(output, threads, resources)


rule filter:
    """Limit the band, with zero phase."""
    input:
        rules.signals.output,
    output:
        touch(BEATSTACK.stamp("filter")),
    log:
        BEATSTACK.log("filter"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="filtered",
        bulky=True,
    run:
        BEATSTACK.run(output, threads, resources)


rule denoise:
    """Take noise out of the leads."""
    input:
        rules.filter.output,
    output:
        touch(BEATSTACK.stamp("denoise")),
    log:
        BEATSTACK.log("denoise"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="denoised",
        bulky=True,
    run:
        BEATSTACK.run(output, threads, resources)
