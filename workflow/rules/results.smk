# One CSV file.
rule table:
    input:
        changes("table"),
        sources=lambda w: sources(TABLES[w.table]),
    output:
        report(
            "tables/{table}.csv",
            caption="../report/tables.rst",
            category="Tables to download",
            labels={"table": "{table}"},
        ),
        report(
            "chunks/_report/{table}.html",
            caption="../report/tables.rst",
            category="Tables",
            labels={"table": "{table}"},
        ),
    log:
        "logs/table/{table}.log",
    benchmark:
        "logs/table/{table}.tsv"
    group:
        group("table")
    conda:
        PIPELINE.environment
    threads: threads("table")
    resources:
        **resources("table", lambda w: costs.reading(lens_mb(), len(EVERY_LENS))),
    params:
        job=job("table", name=lambda w: w.table, options=table_options, roll=roll),
    shell:
        COMMAND


# One figure, in every format.
rule figure:
    input:
        changes("figure"),
        sources=lambda w: sources(FIGURES[w.figure]),
    output:
        report(
            f"figures/{{figure}}.{FORMATS[0]}",
            caption="../report/figures.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
        [f"figures/{{figure}}.{suffix}" for suffix in FORMATS[1:]],
    log:
        "logs/figure/{figure}.log",
    benchmark:
        "logs/figure/{figure}.tsv"
    group:
        group("figure")
    conda:
        PIPELINE.environment
    threads: threads("figure")
    resources:
        **resources(
            "figure",
            lambda w: costs.reading(
                MOST_ROWS * lens_mb(),
                len(FITTED) if w.figure == "contact_sheet" else 1,
                dpi=CONFIG.figures.dpi,
            ),
        ),
    params:
        job=job(
            "figure",
            name=lambda w: w.figure,
            lens=lambda w: "" if w.figure in (*ROWS, "contact_sheet") else FIDUCIAL_LENS.name,
            rows=lambda w: 1 if w.figure == "corner" else MOST_ROWS if w.figure in ROWS else None,
            dpi=CONFIG.figures.dpi,
        ),
    shell:
        COMMAND


# One lens's row of such a figure, or its full-size one, from its own chunks.
rule lens_figure:
    input:
        changes("lens_figure"),
        chunks=lambda w: fiducial_chunks(FIGURES[w.figure][0], [w.lens]),
        basis=lambda w: bases(FIGURES[w.figure][0], {w.lens: any_lens(w)}),
    output:
        [f"figures/{{figure}}/{{lens}}.{suffix}" for suffix in FORMATS],
    log:
        "logs/figure/{figure}/{lens}.log",
    benchmark:
        "logs/figure/{figure}/{lens}.tsv"
    wildcard_constraints:
        figure="|".join(ROWS) or "none",
    group:
        group("lens_figure")
    conda:
        PIPELINE.environment
    threads: threads("lens_figure")
    resources:
        **resources(
            "lens_figure", lambda w: costs.reading(MOST_ROWS * lens_mb(), dpi=CONFIG.figures.dpi)
        ),
    params:
        job=job(
            "lens_figure",
            name=lambda w: FULL_SIZE.get(w.figure, w.figure),
            store=lambda w: FIGURES[w.figure][0],
            lenses=lambda w: [any_lens(w).member],
            dpi=CONFIG.figures.dpi,
        ),
    shell:
        COMMAND
