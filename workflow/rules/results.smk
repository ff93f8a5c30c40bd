# An empty file that tells a store, table or figure that its settings have changed.
rule stamp:
    output:
        RULES.path("chunks/stamp/{job}"),
    log:
        RULES.log("stamp"),
    benchmark:
        RULES.benchmark("stamp")
    localrule: True
    conda:
        RULES.environment
    threads: 1
    resources:
        mem_mb=50,
        runtime=1,
    shell:
        'stamp={output:q}; rm -f "${{stamp%.*}}".* 2>{log:q} && touch "$stamp" 2>>{log:q}'


# The output is the store's metadata file: directory() would put a file inside that Zarr warns of.
use rule basis as gather with:
    output:
        RULES.path("{job}.zarr/zarr.json"),
    log:
        RULES.log("gather"),
    benchmark:
        RULES.benchmark("gather")


# One CSV file.
use rule basis as table with:
    output:
        report(
            RULES.path("tables/{job}.csv"),
            caption="../report/tables.rst",
            category="Tables",
            labels={"table": "{job}"},
        ),
    log:
        RULES.log("table"),
    benchmark:
        RULES.benchmark("table")


# One figure, in every format.
use rule basis as figure with:
    output:
        report(
            RULES.path(f"figures/{{job}}.{RULES.reported_format}"),
            caption="../report/figures.rst",
            category="Figures",
            labels={"figure": "{job}"},
        ),
        [RULES.path(f"figures/{{job}}.{x}") for x in RULES.formats if x != RULES.reported_format],
    log:
        RULES.log("figure"),
    benchmark:
        RULES.benchmark("figure")
