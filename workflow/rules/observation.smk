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
            "observation",
            lambda w: replace(lens(w).size, prior=settings_of(w).reconstruction.kind).fit(
                settings_of(w).reconstruction.resolution
            ),
        ),
    params:
        job=job(
            "observation",
            name=lambda w: known("observed lens", w.lens, OBSERVED).name,
            lens=lambda w: lens(w).to_fit,
            side_files=lambda w: lens(w).outline.side_files,
            multipoles=CONFIG.macro.multipoles,
            subsamples=CONFIG.detector.subsamples,
            truncation=lambda w: lens(w).truncation,
        ),
    shell:
        COMMAND
