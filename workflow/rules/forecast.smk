# Where the linear response ends.
rule linearity:
    input:
        changes("linearity"),
        unpack(case),
    output:
        "chunks/{lens}/n{resolution}/linearity.zarr.zip",
    log:
        "logs/linearity/{lens}-n{resolution}.log",
    benchmark:
        "logs/linearity/{lens}-n{resolution}.tsv"
    group:
        group("linearity")
    conda:
        PIPELINE.environment
    threads: threads("linearity")
    resources:
        **resources("linearity", lambda w: lens(w).size.linearity(n(w))),
    params:
        job=job("linearity"),
    shell:
        COMMAND


# Δχ² of a halo at each position and mass.
rule subhalos:
    input:
        changes("subhalos"),
        unpack(halo_case),
    output:
        "chunks/{lens}/n{resolution}/s{strength}/subhalos.zarr.zip",
    log:
        "logs/subhalos/{lens}-n{resolution}-s{strength}.log",
    benchmark:
        "logs/subhalos/{lens}-n{resolution}-s{strength}.tsv"
    group:
        group("subhalos")
    conda:
        PIPELINE.environment
    threads: threads("subhalos")
    resources:
        **resources("subhalos", lambda w: halo_size(w).subhalos(n(w), *lens(w).map_size)),
    params:
        job=job(
            "subhalos",
            strength=strength,
            solver=CONFIG.solver.in_data_space,
            wanted=Subhalos(
                **CONFIG.subhalos.model_dump(
                    exclude={"threshold", "count_to", "masses", "redshifts"}
                ),
                masses=sorted(CONFIG.subhalos.masses),
                redshifts=sorted(CONFIG.subhalos.redshifts),
            ),
            sky=lambda w: lens(w).sky,
            off_plane=lambda w: lens(w).has_haloes_off_plane,
        ),
    shell:
        COMMAND


# The lowest detectable mass, and the detections to expect.
rule detections:
    input:
        changes("detections"),
        subhalos=rules.subhalos.output,
        completeness=lambda w: rules.completeness.output if w.lens in CALIBRATED else [],
        linearity=lambda w: by_own_priors(w) or linearity_of(w),
    output:
        "chunks/{lens}/n{resolution}/s{strength}/detections.zarr.zip",
    log:
        "logs/detections/{lens}-n{resolution}-s{strength}.log",
    benchmark:
        "logs/detections/{lens}-n{resolution}-s{strength}.tsv"
    group:
        group("detections")
    conda:
        PIPELINE.environment
    threads: threads("detections")
    resources:
        **resources("detections", lambda w: lens(w).size.detections(*lens(w).map_size)),
    params:
        job=job(
            "detections",
            threshold=CONFIG.subhalos.threshold,
            count_to=CONFIG.subhalos.count_to,
            draws=lambda w: [lens(w).draw(name) for name in MODELS.values()],
        ),
    shell:
        COMMAND


# Band powers, and the lenses needed to tell the models apart.
rule forecast:
    input:
        changes("forecast"),
        unpack(halo_case),
        signal=lambda w: batches(rules.signal, lens(w), lens=w.lens, resolution=w.resolution),
        population=lambda w: batches(rules.population, lens(w), owner=lens(w).owner),
        basis=basis_of,
        linearity=lambda w: by_own_priors(w) or linearity_of(w),
    output:
        "chunks/{lens}/n{resolution}/s{strength}/forecast.zarr.zip",
    log:
        "logs/forecast/{lens}-n{resolution}-s{strength}.log",
    benchmark:
        "logs/forecast/{lens}-n{resolution}-s{strength}.tsv"
    group:
        group("forecast")
    conda:
        PIPELINE.environment
    threads: threads("forecast")
    resources:
        **resources(
            "forecast",
            lambda w: halo_size(w).forecast(
                len(MODELS),
                sum(lens(w).haloes(name)[0] for name in MODELS.values()),
                CONFIG.forecast.bands,
            ),
        ),
    params:
        job=job(
            "forecast",
            strength=strength,
            solver=CONFIG.solver.in_data_space,
            models=list(MODELS.items()),
            significance=CONFIG.forecast.significance,
            bands=CONFIG.forecast.bands,
            seed=CONFIG.seed,
        ),
    shell:
        COMMAND
