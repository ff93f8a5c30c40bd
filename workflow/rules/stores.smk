# A store's metadata file is its target. Its folder is named too, so that Snakemake can delete it.
rule gather_transfer:
    input:
        changes("gather_transfer"),
        chunks=lambda w: transfer_chunks(),
        basis=lambda w: bases("transfer", LENSES),
        fits=fits_first(),
    output:
        "transfer.zarr/zarr.json",
        directory("transfer.zarr"),
    log:
        "logs/gather/transfer.log",
    benchmark:
        "logs/gather/transfer.tsv"
    group:
        group("gather_transfer")
    conda:
        PIPELINE.environment
    resources:
        **store_resources("gather_transfer", LENSES),
    params:
        job=store_job(
            "gather_transfer",
            LENSES,
            LENSING | ({"seed"} if "evidence" in STRENGTHS else set()),
            resolutions=CONFIG.source.resolutions,
            strengths=CONFIG.prior.strengths,
        ),
    shell:
        COMMAND


# Without an observed lens, this store has no lens dimension.
use rule gather_transfer as gather_populations with:
    input:
        changes("gather_populations"),
        chunks=lambda w: [
            path
            for each in OWNERS.values()
            for path in batches(rules.population, each, owner=each.owner)
        ],
        basis=lambda w: bases("populations", DRAWN_FOR),
        fits=fits_first(),
    output:
        "populations.zarr/zarr.json",
        directory("populations.zarr"),
    log:
        "logs/gather/populations.log",
    benchmark:
        "logs/gather/populations.tsv"
    group:
        group("gather_populations")
    resources:
        **store_resources("gather_populations", DRAWN_FOR),
    params:
        job=store_job(
            "gather_populations",
            DRAWN_FOR,
            HALOES | ({"lenses", "macro"} if OBSERVED else set()),
            models=list(MODELS.values()),
            shared=not OBSERVED,
        ),


use rule gather_transfer as gather_maps with:
    input:
        changes("gather_maps"),
        chunks=lambda w: fiducial_chunks("maps", LENSES),
        basis=lambda w: bases("maps", LENSES),
        fits=fits_first(),
    output:
        "maps.zarr/zarr.json",
        directory("maps.zarr"),
    log:
        "logs/gather/maps.log",
    benchmark:
        "logs/gather/maps.tsv"
    group:
        group("gather_maps")
    resources:
        **store_resources("gather_maps", LENSES),
    params:
        job=store_job("gather_maps", LENSES, EVERYTHING),


use rule gather_transfer as gather_priors with:
    input:
        changes("gather_priors"),
        chunks=lambda w: expand(
            rules.comparison.output,
            lens=FIDUCIAL_LENS.slug,
            prior=CONFIG.prior.compare,
            **FIDUCIAL,
        ),
        basis=lambda w: bases("priors", {FIDUCIAL_LENS.slug: FIDUCIAL_LENS}),
        fits=fits_first(),
    output:
        "priors.zarr/zarr.json",
        directory("priors.zarr"),
    log:
        "logs/gather/priors.log",
    benchmark:
        "logs/gather/priors.tsv"
    group:
        group("gather_priors")
    resources:
        **store_resources("gather_priors", {FIDUCIAL_LENS.slug: FIDUCIAL_LENS}),
    params:
        job=store_job("gather_priors", {FIDUCIAL_LENS.slug: FIDUCIAL_LENS}, LENSING | {"fiducial"}),


use rule gather_transfer as gather_subhalos with:
    input:
        changes("gather_subhalos"),
        chunks=lambda w: fiducial_chunks("subhalos", LENSES),
        basis=lambda w: bases("subhalos", LENSES),
        fits=fits_first(),
    output:
        "subhalos.zarr/zarr.json",
        directory("subhalos.zarr"),
    log:
        "logs/gather/subhalos.log",
    benchmark:
        "logs/gather/subhalos.tsv"
    group:
        group("gather_subhalos")
    resources:
        **store_resources("gather_subhalos", LENSES),
    params:
        job=store_job(
            "gather_subhalos",
            LENSES,
            EVERYTHING | {"subhalos"} | ({"search", "completeness"} if CALIBRATED else set()),
        ),


use rule gather_transfer as gather_forecast with:
    input:
        changes("gather_forecast"),
        chunks=lambda w: fiducial_chunks("forecast", LENSES),
        basis=lambda w: bases("forecast", LENSES),
        fits=fits_first(),
    output:
        "forecast.zarr/zarr.json",
        directory("forecast.zarr"),
    log:
        "logs/gather/forecast.log",
    benchmark:
        "logs/gather/forecast.tsv"
    group:
        group("gather_forecast")
    resources:
        **store_resources("gather_forecast", LENSES),
    params:
        job=store_job("gather_forecast", LENSES, EVERYTHING | {"forecast"}),


use rule gather_transfer as gather_observations with:
    input:
        changes("gather_observations"),
        chunks=lambda w: fiducial_chunks("observations", FITTED),
        basis=lambda w: bases("observations", FITTED),
    output:
        "observations.zarr/zarr.json",
        directory("observations.zarr"),
    log:
        "logs/gather/observations.log",
    benchmark:
        "logs/gather/observations.tsv"
    group:
        group("gather_observations")
    resources:
        **store_resources("gather_observations", FITTED),
    params:
        job=store_job(
            "gather_observations",
            FITTED,
            {"cosmology", "detector", "macro", "lenses"},
            only_observed=not RUN.simulated,
        ),


use rule gather_transfer as gather_search with:
    input:
        changes("gather_search"),
        chunks=lambda w: fiducial_chunks("search", SEARCHED),
        basis=lambda w: bases("search", SEARCHED),
        fits=fits_first(),
    output:
        "search.zarr/zarr.json",
        directory("search.zarr"),
    log:
        "logs/gather/search.log",
    benchmark:
        "logs/gather/search.tsv"
    group:
        group("gather_search")
    resources:
        **store_resources("gather_search", SEARCHED),
    params:
        job=store_job(
            "gather_search",
            SEARCHED,
            {"cosmology", "detector", "macro", "lenses", "search"}
            | (EVERYTHING | {"subhalos"} if MOCKED else set()),
        ),


use rule gather_transfer as gather_completeness with:
    input:
        changes("gather_completeness"),
        chunks=lambda w: fiducial_chunks("completeness", CALIBRATED),
        basis=lambda w: bases("completeness", CALIBRATED),
        fits=fits_first(),
    output:
        "completeness.zarr/zarr.json",
        directory("completeness.zarr"),
    log:
        "logs/gather/completeness.log",
    benchmark:
        "logs/gather/completeness.tsv"
    group:
        group("gather_completeness")
    resources:
        **store_resources("gather_completeness", CALIBRATED),
    params:
        job=store_job(
            "gather_completeness", CALIBRATED, EVERYTHING | {"subhalos", "search", "completeness"}
        ),


use rule gather_transfer as gather_posterior with:
    input:
        changes("gather_posterior"),
        chunks=lambda w: fiducial_chunks("posterior", SAMPLED),
        basis=lambda w: bases("posterior", SAMPLED),
        fits=fits_first(),
    output:
        "posterior.zarr/zarr.json",
        directory("posterior.zarr"),
    log:
        "logs/gather/posterior.log",
    benchmark:
        "logs/gather/posterior.tsv"
    group:
        group("gather_posterior")
    resources:
        **store_resources("gather_posterior", SAMPLED),
    params:
        job=store_job(
            "gather_posterior",
            SAMPLED,
            {"seed", "cosmology", "detector", "macro", "lenses", "search", "posterior"},
        ),


use rule gather_transfer as gather_limits with:
    input:
        changes("gather_limits"),
        chunks=lambda w: expand(rules.reach.output, lens=list(OBSERVED)),
        fits=fits_first(),
    output:
        "limits.zarr/zarr.json",
        directory("limits.zarr"),
    log:
        "logs/gather/limits.log",
    benchmark:
        "logs/gather/limits.tsv"
    group:
        group("gather_limits")
    resources:
        **resources("gather_limits", lambda w: costs.limits(len(OBSERVED), 1.5e8)),
    params:
        job=store_job(
            "gather_limits",
            OBSERVED,
            {"cosmology", "macro", "lenses", "haloes", "populations", "search", "limits"}
            | ({"seed", "subhalos", "completeness"} if CALIBRATED else set()),
            roll=lambda w: observed_roll(LEFT_OUT),
            wanted=CONFIG.limits,
            cosmology=CONFIG.cosmology,
            models=list(MODELS.values()),
        ),


use rule gather_transfer as gather_survey with:
    input:
        changes("gather_survey"),
        chunks=lambda w: expand(rules.survey.output, batch=list(SURVEY)),
    output:
        "survey.zarr/zarr.json",
        directory("survey.zarr"),
    log:
        "logs/gather/survey.log",
    benchmark:
        "logs/gather/survey.tsv"
    group:
        group("gather_survey")
    resources:
        **resources(
            "gather_survey",
            lambda w: costs.limits(10 * len(CONFIG.survey.sizes), 2e8 + 100 * len(RUN.survey)),
        ),
    params:
        job=store_job(
            "gather_survey",
            {},
            {"seed", "cosmology", "detector", "source", "macro", "haloes"}
            | {"search", "limits", "survey"},
            weights=RUN.survey_weights,
            survey=CONFIG.survey,
            priors=CONFIG.limits,
            false_alarm_rate=CONFIG.search.false_alarm_rate,
            cosmology=CONFIG.cosmology,
            seed=CONFIG.seed,
        ),
