# The five papers' experiments, as a workflow of their own: snakemake -s rules/studies.smk

from beatstack.rules.papers import Papers

BEATSTACK = Papers(workflow, config)


rule reproduce:
    """The studies that `studies.names` lists, and their index page."""
    input:
        BEATSTACK.path("index.html"),


include: "0-start.smk"


rule laguna:
    """Laguna et al. 1990 and 1994: bias and spread of the integral estimators."""
    input:
        BEATSTACK.if_due("laguna"),
    output:
        touch(BEATSTACK.stamp("laguna", "all")),
        multiext(BEATSTACK.path("laguna"), ".nc", ".csv", ".html"),
    log:
        BEATSTACK.log("laguna", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("laguna", "all")


rule garde:
    """Garde et al. 2012: the eigenvalue ratio against Woody's method."""
    input:
        BEATSTACK.if_due("garde"),
    output:
        touch(BEATSTACK.stamp("garde", "all")),
        multiext(BEATSTACK.path("garde"), ".nc", ".csv", ".html"),
    log:
        BEATSTACK.log("garde", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("garde", "all")


rule jane:
    """Jané et al. 1991: LMS estimation of a beat whose time is known with error."""
    input:
        BEATSTACK.if_due("jane"),
    output:
        touch(BEATSTACK.stamp("jane", "all")),
        multiext(BEATSTACK.path("jane"), ".nc", ".csv", ".html"),
    log:
        BEATSTACK.log("jane", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("jane", "all")


rule celka:
    """Celka 2007: the modified S index, and the cleaning of a rower's ECG."""
    input:
        BEATSTACK.if_due("celka"),
    output:
        touch(BEATSTACK.stamp("celka", "all")),
        multiext(BEATSTACK.path("celka"), ".nc", ".csv", ".html"),
    log:
        BEATSTACK.log("celka", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **BEATSTACK.resources,
    shell:
        BEATSTACK.command("celka", "all")


rule index:
    """List the studies, with how many of their figures agree."""
    input:
        [BEATSTACK.stamp(name, "all") for name in BEATSTACK.settings.studies.names],
        BEATSTACK.if_due("index"),
    output:
        touch(BEATSTACK.stamp("index", "all")),
        BEATSTACK.path("index.html"),
    log:
        BEATSTACK.log("index", "all"),
    localrule: True
    conda:
        "../envs/environment.yaml"
    shell:
        BEATSTACK.command("index", "all")
