# These two rules let beatstack's cache say which jobs are due. Both workflows include them.


rule beatstack_start:
    """Remove outdated tables, and set aside the records that have left."""
    input:
        BEATSTACK.new_plan,
    output:
        touch(BEATSTACK.stamp("start", "all")),
    log:
        BEATSTACK.log("start", "all"),
    localrule: True
    conda:
        "../envs/environment.yaml"
    resources:
        mem_mb=1000,
    shell:
        BEATSTACK.command("start", "all")


rule beatstack_due:
    """Renew the token of a job or a result that is outdated, so that what needs it runs."""
    input:
        BEATSTACK.causes,
    output:
        touch(BEATSTACK.token()),
