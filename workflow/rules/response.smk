# The modes of the annulus. The simulated lenses share theirs.
rule basis:
    input:
        changes("basis"),
        observation=fit_of,
    output:
        "chunks/{owner}/basis.zarr.zip",
    log:
        "logs/basis/{owner}.log",
    benchmark:
        "logs/basis/{owner}.tsv"
    group:
        group("basis")
    conda:
        PIPELINE.environment
    threads: threads("basis")
    resources:
        **resources("basis", lambda w: lens(w).size.basis()),
    params:
        job=job(
            "basis",
            m_max=lambda w: lens(w).basis["m_max"],
            n_max=lambda w: lens(w).basis["n_max"],
            radii=lambda w: lens(w).basis["radii"],
        ),
    shell:
        COMMAND


# They serve every source resolution.
rule rays:
    input:
        changes("rays"),
        observation=fit_of,
    output:
        "chunks/{lens}/rays.zarr.zip",
    log:
        "logs/rays/{lens}.log",
    benchmark:
        "logs/rays/{lens}.tsv"
    group:
        group("rays")
    conda:
        PIPELINE.environment
    threads: threads("rays")
    resources:
        **resources("rays", lambda w: lens(w).size.trace()),
    params:
        job=job(
            "rays",
            macro=Macro(
                **CONFIG.macro.model_dump(include={"parametrization", "multipoles", "parts"})
            ),
            lens=simulated(lambda w: settings_of(w).parameters),
            detector=simulated(CONFIG.detector.without_noise),
            side_files=simulated(lambda w: lens(w).outline.side_files),
            annulus=simulated(Annulus(r_in=CONFIG.annulus.r_in, r_out=CONFIG.annulus.r_out)),
        ),
    shell:
        COMMAND


# The linear response with one source grid, and K, which couples the pixels through the prior.
rule response:
    input:
        changes("response"),
        rays=rules.rays.output,
        picture=picture_of,
    output:
        "chunks/{lens}/n{resolution}/response-{prior}.zarr.zip",
    log:
        "logs/response/{lens}-n{resolution}-{prior}.log",
    benchmark:
        "logs/response/{lens}-n{resolution}-{prior}.tsv"
    group:
        group("response")
    conda:
        PIPELINE.environment
    threads: threads("response")
    resources:
        **resources("response", lambda w: replace(lens(w).size, prior=w.prior).response(n(w))),
    params:
        job=job(
            "response",
            resolution=n,
            truncation=lambda w: lens(w).truncation,
            prior=lambda w: CONFIG.prior.shape(w.prior),
            source_width=lambda w: lens(w).outline.source_width,
            noises=simulated([band.noise for band in CONFIG.detector.each.values()]),
        ),
    shell:
        COMMAND


# Images, example responses and degree maps.
rule maps:
    input:
        changes("maps"),
        unpack(case),
        basis=basis_of,
    output:
        "chunks/{lens}/n{resolution}/maps.zarr.zip",
    log:
        "logs/maps/{lens}-n{resolution}.log",
    benchmark:
        "logs/maps/{lens}-n{resolution}.tsv"
    group:
        group("maps")
    conda:
        PIPELINE.environment
    threads: threads("maps")
    resources:
        **resources("maps", lambda w: lens(w).size.maps(n(w))),
    params:
        job=job("maps"),
    shell:
        COMMAND
