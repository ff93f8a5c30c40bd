# The other rules inherit from this one, since the plan supplies all that differs between jobs.
rule basis:
    input:
        RULES.inputs,
    output:
        RULES.chunk("basis"),
    log:
        RULES.log("basis"),
    benchmark:
        RULES.benchmark("basis")
    group:
        RULES.group
    conda:
        RULES.environment
    threads: RULES.threads
    resources:
        **RULES.resources,
    shell:
        RULES.command
