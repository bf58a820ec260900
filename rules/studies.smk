# The five papers' experiments, as a workflow of their own: snakemake -s rules/studies.smk

from beatstack.rules.papers import Papers

STUDIES = Papers(workflow, config)


rule reproduce:
    """The studies that `studies.names` lists, and their index page."""
    input:
        STUDIES.path("index.html"),


rule laguna:
    """Laguna et al. 1990 and 1994: bias and spread of the integral estimators."""
    output:
        touch(STUDIES.stamp("laguna", "all")),
        multiext(STUDIES.path("laguna"), ".nc", ".csv", ".html"),
    log:
        STUDIES.log("laguna", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **STUDIES.resources,
    run:
        STUDIES.run(output, threads, resources)


rule garde:
    """Garde et al. 2012: the eigenvalue ratio against Woody's method."""
    output:
        touch(STUDIES.stamp("garde", "all")),
        multiext(STUDIES.path("garde"), ".nc", ".csv", ".html"),
    log:
        STUDIES.log("garde", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **STUDIES.resources,
    run:
        STUDIES.run(output, threads, resources)


rule jane:
    """Jané et al. 1991: LMS estimation of a beat whose time is known with error."""
    output:
        touch(STUDIES.stamp("jane", "all")),
        multiext(STUDIES.path("jane"), ".nc", ".csv", ".html"),
    log:
        STUDIES.log("jane", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **STUDIES.resources,
    run:
        STUDIES.run(output, threads, resources)


rule celka:
    """Celka 2007: the modified S index, and the cleaning of a rower's ECG."""
    output:
        touch(STUDIES.stamp("celka", "all")),
        multiext(STUDIES.path("celka"), ".nc", ".csv", ".html"),
    log:
        STUDIES.log("celka", "all"),
    conda:
        "../envs/environment.yaml"
    resources:
        **STUDIES.resources,
    run:
        STUDIES.run(output, threads, resources)


rule index:
    """List the studies, with how many of their figures agree."""
    input:
        [STUDIES.stamp(name, "all") for name in STUDIES.settings.studies.names],
    output:
        touch(STUDIES.stamp("index", "all")),
        STUDIES.path("index.html"),
    log:
        STUDIES.log("index", "all"),
    localrule: True
    conda:
        "../envs/environment.yaml"
    run:
        STUDIES.run(output, threads, resources)
