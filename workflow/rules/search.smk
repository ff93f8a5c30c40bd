# A simulated lens with the haloes of `search.inject`, observed with noise and fitted.
rule mock:
    input:
        changes("mock"),
        picture=picture_of,
    output:
        "chunks/{lens}/n{resolution}/mock.zarr.zip",
    log:
        "logs/mock/{lens}-n{resolution}.log",
    benchmark:
        "logs/mock/{lens}-n{resolution}.tsv"
    group:
        group("mock")
    conda:
        PIPELINE.environment
    threads: threads("mock")
    resources:
        **resources("mock", lambda w: lens(w).size.mock(n(w), settings_of(w).reconstruction.nodes)),
    params:
        job=job(
            "mock",
            name=lambda w: known("searched lens", w.lens, MOCKED).name,
            lens=lambda w: settings_of(w).parameters,
            macro=CONFIG.macro,
            detector=CONFIG.detector,
            annulus=Annulus(r_in=CONFIG.annulus.r_in, r_out=CONFIG.annulus.r_out),
            cosmology=CONFIG.cosmology,
            redshifts=CONFIG.redshifts,
            haloes=CONFIG.haloes.settled(as_in_the_paper=True),
            inject=CONFIG.search.inject,
            truncation=CONFIG.subhalos.truncation,
            seed=CONFIG.seed,
            resolution=n,
            side_files=lambda w: lens(w).outline.side_files,
            source_width=lambda w: lens(w).outline.source_width,
        ),
    shell:
        COMMAND


# The significance of a halo at every place, and the refits and controls of the highest peaks.
rule search:
    input:
        changes("search"),
        fit=lambda w: fit_of(w) or expand(rules.mock.output, lens=w.lens, **FIDUCIAL),
    output:
        "chunks/{lens}/search.zarr.zip",
    log:
        "logs/search/{lens}.log",
    benchmark:
        "logs/search/{lens}.tsv"
    group:
        group("search")
    conda:
        PIPELINE.environment
    threads: threads("search")
    resources:
        **resources("search", lambda w: lens(w).size.search(settings_of(w).reconstruction.nodes)),
    params:
        job=job(
            "search",
            name=lambda w: known("searched lens", w.lens, SEARCHED).name,
            wanted=CONFIG.search.model_copy(update={"inject": None}),
            cosmology=CONFIG.cosmology,
            redshifts=lambda w: lens(w).redshifts,
        ),
    shell:
        COMMAND


# Haloes of the sensitivity map, put into an observed lens's image one by one, and searched for.
rule completeness:
    input:
        changes("completeness"),
        fit=fit_of,
        search=rules.search.output,
        subhalos=rules.subhalos.output,
    output:
        "chunks/{lens}/n{resolution}/s{strength}/completeness.zarr.zip",
    log:
        "logs/completeness/{lens}-n{resolution}-s{strength}.log",
    benchmark:
        "logs/completeness/{lens}-n{resolution}-s{strength}.tsv"
    group:
        group("completeness")
    conda:
        PIPELINE.environment
    threads: threads("completeness")
    resources:
        **resources(
            "completeness",
            lambda w: lens(w).size.completeness(
                settings_of(w).reconstruction.nodes, CONFIG.completeness.haloes
            ),
        ),
    params:
        job=job(
            "completeness",
            name=lambda w: known("observed lens", w.lens, CALIBRATED).name,
            haloes=CONFIG.completeness.haloes,
            wanted=CONFIG.search.model_copy(update={"inject": None}),
            seed=CONFIG.seed,
            cosmology=CONFIG.cosmology,
            redshifts=lambda w: lens(w).redshifts,
        ),
    shell:
        COMMAND
