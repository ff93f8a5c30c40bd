# A batch of realisations of one model, projected on the basis. The simulated lenses share them.
rule population:
    input:
        changes("population"),
        basis=rules.basis.output,
    output:
        "chunks/{owner}/population-{model}-{batch}.zarr.zip",
    log:
        "logs/population/{owner}-{model}-{batch}.log",
    benchmark:
        "logs/population/{owner}-{model}-{batch}.tsv"
    group:
        group("population")
    conda:
        PIPELINE.environment
    threads: threads("population")
    resources:
        **resources(
            "population",
            lambda w: lens(w).size.population(lens(w).haloes(model(w))[1], len(range(*batch(w)))),
        ),
    params:
        job=job("population", draw=lambda w: lens(w).draw(model(w)), realizations=batch),
    shell:
        COMMAND


# One lens's exact response to that batch.
rule signal:
    input:
        changes("signal"),
        response=lambda w: by_own_priors(w) or response_of(w),
    output:
        "chunks/{lens}/n{resolution}/signal-{model}-{batch}.zarr.zip",
    log:
        "logs/signal/{lens}-n{resolution}-{model}-{batch}.log",
    benchmark:
        "logs/signal/{lens}-n{resolution}-{model}-{batch}.tsv"
    group:
        group("signal")
    conda:
        PIPELINE.environment
    threads: threads("signal")
    resources:
        **resources(
            "signal",
            lambda w: lens(w).size.signal(lens(w).haloes(model(w))[1], len(range(*batch(w)))),
        ),
    params:
        job=job("signal", draw=lambda w: lens(w).draw(model(w)), realizations=batch),
    shell:
        COMMAND
