# From signals to the time of each beat.

# What the analysis reads. A record that denoising skips falls back on its filtered signal.
ANALYSED = [BEATSTACK.stamp("filter")]
if BEATSTACK.settings.analysis_signal == "denoised":
    ANALYSED.append(BEATSTACK.stamp("denoise"))


rule beats:
    """Find the beats, and choose those that make the ensemble."""
    input:
        ANALYSED,
        BEATSTACK.if_due("beats"),
    output:
        touch(BEATSTACK.stamp("beats")),
    log:
        BEATSTACK.log("beats"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("beats")


rule align:
    """Time each kept beat to a fraction of a sample, by each method."""
    input:
        BEATSTACK.stamp("beats"),
        ANALYSED,
        BEATSTACK.if_due("align"),
    output:
        touch(BEATSTACK.stamp("align")),
    log:
        BEATSTACK.log("align"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("align")
