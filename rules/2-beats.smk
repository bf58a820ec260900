# From signals to the time of each beat.

# What the analysis reads. A record that denoising skips falls back on its filtered signal.
ANALYSED = [rules.filter.output]
if BEATSTACK.settings.analysis_signal == "denoised":
    ANALYSED.append(rules.denoise.output)


rule beats:
    """Find the beats, and choose those that make the ensemble."""
    input:
        ANALYSED,
    output:
        touch(BEATSTACK.stamp("beats")),
    log:
        BEATSTACK.log("beats"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="beats",
    run:
        BEATSTACK.run(output, threads, resources)


rule align:
    """Time each kept beat to a fraction of a sample, by each method."""
    input:
        rules.beats.output,
        ANALYSED,
    output:
        touch(BEATSTACK.stamp("align")),
    log:
        BEATSTACK.log("align"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="aligned",
    run:
        BEATSTACK.run(output, threads, resources)
