# The rules that look at the whole run.


rule summary:
    input:
        PLAN.inputs("summary", WHOLE),
    output:
        PLAN.stamps["summary"][WHOLE],
        report("summary.csv", category="Tables"),
        report("methods.csv", category="Tables"),
        "summary.nc",
        report("config.resolved.yaml", category="Settings"),
    resources:
        mem_mb=batch_resource(demands.mem_mb, "summary"),
        runtime=batch_resource(demands.runtime_min, "summary"),
    params:
        **PLAN.params("summary"),
    run:
        jobs.run_job(PLAN, rule, WHOLE, threads)


rule report:
    input:
        PLAN.inputs("report", WHOLE),
    output:
        PLAN.stamps["report"][WHOLE],
        "report/index.html",
    threads: demands.threads(PLAN, "report", WHOLE)
    resources:
        mem_mb=batch_resource(demands.mem_mb, "report"),
        runtime=batch_resource(demands.runtime_min, "report"),
    params:
        **PLAN.params("report"),
    run:
        jobs.run_job(PLAN, rule, WHOLE, threads)


rule provenance:
    input:
        PLAN.inputs("provenance", WHOLE),
    output:
        PLAN.stamps["provenance"][WHOLE],
        "ro-crate-metadata.json",
    localrule: True
    params:
        **PLAN.params("provenance"),
    run:
        jobs.run_job(PLAN, rule, WHOLE, threads)
