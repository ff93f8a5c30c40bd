# An observed lens's light, source and macro-model.
rule observation:
    input:
        changes("observation"),
    output:
        "chunks/{lens}/observation.zarr.zip",
    log:
        "logs/observation/{lens}.log",
    benchmark:
        "logs/observation/{lens}.tsv"
    group:
        group("observation")
    conda:
        PIPELINE.environment
    threads: threads("observation")
    resources:
        **resources(
            "observation", lambda w: any_lens(w).size.fit(settings_of(w).reconstruction.nodes)
        ),
    params:
        job=job(
            "observation",
            name=lambda w: known("observed lens", w.lens, FITTED).name,
            lens=lambda w: any_lens(w).to_fit,
            side_files=lambda w: any_lens(w).outline.side_files,
            macro=Macro(**CONFIG.macro.model_dump(exclude={"parametrization"})),
            subsamples=CONFIG.detector.subsamples,
        ),
    shell:
        COMMAND


# That fit for other codes.
rule coolest:
    input:
        changes("coolest"),
        observation=rules.observation.output,
    output:
        "coolest/{lens}.tar.gz",
    log:
        "logs/coolest/{lens}.log",
    benchmark:
        "logs/coolest/{lens}.tsv"
    group:
        group("coolest")
    conda:
        PIPELINE.environment
    threads: threads("coolest")
    resources:
        **resources(
            "coolest",
            lambda w: any_lens(w).size.fit(settings_of(w).reconstruction.nodes, steps=5),
        ),
    params:
        job=job(
            "coolest",
            name=lambda w: known("observed lens", w.lens, FITTED).name,
            cosmology=CONFIG.cosmology,
            redshifts=lambda w: any_lens(w).known_redshifts,
        ),
    shell:
        COMMAND
