# The source's picture, if it is a URL. Local, because compute nodes may have no internet; and
# written out, because Snakemake submits any rule that inherits a group, local or not.
rule fetch:
    output:
        RULES.path("inputs/{job}"),
    log:
        RULES.log("fetch"),
    benchmark:
        RULES.benchmark("fetch")
    localrule: True
    conda:
        RULES.environment
    threads: 1
    resources:
        mem_mb=RULES.resources["mem_mb"],
        runtime=RULES.resources["runtime"],
    shell:
        RULES.command


# The picture, cropped, cleared of sky and tapered.
use rule basis as picture with:
    output:
        RULES.chunk("picture"),
    log:
        RULES.log("picture"),
    benchmark:
        RULES.benchmark("picture")
