# From aligned beats to waveforms, and what is measured on them.


rule average:
    """Average the beats of each lead, as each method has aligned them, and each part apart."""
    input:
        BEATSTACK.stamp("align"),
        BEATSTACK.stamp("beats"),
        ANALYSED,
        BEATSTACK.if_due("average"),
    output:
        touch(BEATSTACK.stamp("average")),
    log:
        BEATSTACK.log("average"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("average")


rule measures:
    """Measure each average, with intervals from resampling its beats, and time each beat."""
    input:
        BEATSTACK.stamp("average"),
        BEATSTACK.stamp("align"),
        ANALYSED,
        BEATSTACK.if_due("measures"),
    output:
        touch(BEATSTACK.stamp("measures")),
    log:
        BEATSTACK.log("measures"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("measures")


rule adaptive:
    """Track the waveform from beat to beat by LMS."""
    input:
        BEATSTACK.stamp("align"),
        ANALYSED,
        BEATSTACK.if_due("adaptive"),
    output:
        touch(BEATSTACK.stamp("adaptive")),
    log:
        BEATSTACK.log("adaptive"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("adaptive")


rule late_potentials:
    """Measure ventricular late potentials in the averaged X, Y and Z leads."""
    input:
        BEATSTACK.stamp("average"),
        BEATSTACK.if_due("late_potentials"),
    output:
        touch(BEATSTACK.stamp("late_potentials")),
    log:
        BEATSTACK.log("late_potentials"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("late_potentials")


rule scores:
    """Score each beat against a template, before and after cleaning."""
    input:
        BEATSTACK.stamp("align"),
        BEATSTACK.stamp("adaptive"),
        BEATSTACK.stamp("filter"),
        BEATSTACK.stamp("denoise"),
        BEATSTACK.if_due("scores"),
    output:
        touch(BEATSTACK.stamp("scores")),
    log:
        BEATSTACK.log("scores"),
    priority: 1
    conda:
        "../envs/environment.yaml"
    threads: BEATSTACK.threads
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("scores")
