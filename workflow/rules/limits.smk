# The detections to expect of one searched lens, and what its residuals say of the unresolved field.
rule reach:
    input:
        changes("reach"),
        search=rules.search.output,
        fit=fit_of,
        completeness=lambda w: fiducial_chunks("completeness", {w.lens} & {*CALIBRATED}),
    output:
        "chunks/{lens}/reach.zarr.zip",
    log:
        "logs/reach/{lens}.log",
    benchmark:
        "logs/reach/{lens}.tsv"
    group:
        group("reach")
    conda:
        PIPELINE.environment
    threads: threads("reach")
    resources:
        **resources("reach", lambda w: lens(w).size.reach(settings_of(w).reconstruction.nodes)),
    params:
        job=job(
            "reach",
            name=lambda w: known("observed lens", w.lens, OBSERVED).name,
            model=CONFIG.limits.model,
            bands=CONFIG.limits.bands,
            sky=lambda w: lens(w).sky,
            draws=lambda w: [lens(w).draw(name) for name in MODELS.values()],
        ),
    shell:
        COMMAND


# The detections to expect of each of a batch of a survey's simulated lenses.
rule survey:
    input:
        changes("survey"),
        picture=expand(rules.picture.output, pixels=picture_pixels(1)),
    output:
        "chunks/_shared/survey-{batch}.zarr.zip",
    log:
        "logs/survey/{batch}.log",
    benchmark:
        "logs/survey/{batch}.tsv"
    group:
        group("survey")
    conda:
        PIPELINE.environment
    threads: threads("survey")
    resources:
        **resources(
            "survey",
            lambda w: costs.survey(
                [each.einstein_radius / CONFIG.detector.pixel_scale for *_, each in surveyed(w)]
            ),
        ),
    params:
        job=job(
            "survey",
            lenses=surveyed,
            detector=CONFIG.detector,
            macro=CONFIG.macro,
            cosmology=CONFIG.cosmology,
            haloes=CONFIG.haloes.settled(as_in_the_paper=False),
            model=CONFIG.limits.model,
            false_alarm_rate=CONFIG.search.false_alarm_rate,
            threshold_factors=CONFIG.survey.threshold_factors,
            scale_radii=CONFIG.search.scale_radii,
            seed=CONFIG.seed,
        ),
    shell:
        COMMAND
