# From aligned beats to waveforms, and what is measured on them.


rule average:
    """Average the beats of each lead, as each method has aligned them, and each part apart."""
    input:
        rules.align.output,
        rules.beats.output,
        ANALYSED,
    output:
        touch(BEATSTACK.stamp("average")),
    log:
        BEATSTACK.log("average"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="averaged",
        lean="trim",
    run:
        BEATSTACK.run(output, threads, resources)


rule measures:
    """Measure each average, with intervals from resampling its beats, and time each beat."""
    input:
        rules.average.output,
        rules.align.output,
        ANALYSED,
    output:
        touch(BEATSTACK.stamp("measures")),
    log:
        BEATSTACK.log("measures"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="measures",
        lean="keep",
    run:
        BEATSTACK.run(output, threads, resources)


rule adaptive:
    """Track the waveform from beat to beat by LMS."""
    input:
        rules.align.output,
        ANALYSED,
    output:
        touch(BEATSTACK.stamp("adaptive")),
    log:
        BEATSTACK.log("adaptive"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="adaptive",
        lean="skip",
    run:
        BEATSTACK.run(output, threads, resources)


rule late_potentials:
    """Measure ventricular late potentials in the averaged X, Y and Z leads."""
    input:
        rules.average.output,
    output:
        touch(BEATSTACK.stamp("late_potentials")),
    log:
        BEATSTACK.log("late_potentials"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="late_potentials",
        lean="keep",
    run:
        BEATSTACK.run(output, threads, resources)


rule scores:
    """Score each beat against a template, before and after cleaning."""
    input:
        rules.align.output,
        rules.adaptive.output,
        rules.filter.output,
        rules.denoise.output,
    output:
        touch(BEATSTACK.stamp("scores")),
    log:
        BEATSTACK.log("scores"),
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    params:
        folder="scores",
    run:
        BEATSTACK.run(output, threads, resources)
