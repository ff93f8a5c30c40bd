# The prior strength of one case, if the evidence is to choose it.
rule evidence:
    input:
        changes("evidence"),
        unpack(case),
    output:
        "chunks/{lens}/n{resolution}/evidence.zarr.zip",
    log:
        "logs/evidence/{lens}-n{resolution}.log",
    benchmark:
        "logs/evidence/{lens}-n{resolution}.tsv"
    group:
        group("evidence")
    conda:
        PIPELINE.environment
    threads: threads("evidence")
    resources:
        **resources("evidence", lambda w: lens(w).size.spectrum(n(w))),
    params:
        job=job("evidence", seed=CONFIG.seed),
    shell:
        COMMAND


# T for one chunk of the modes, of one lens, source resolution and prior strength.
rule transfer:
    input:
        changes("transfer"),
        unpack(case),
        basis=basis_of,
    output:
        "chunks/{lens}/n{resolution}/s{strength}/transfer-{chunk}of{chunks}.zarr.zip",
    log:
        "logs/transfer/{lens}-n{resolution}-s{strength}-{chunk}of{chunks}.log",
    benchmark:
        "logs/transfer/{lens}-n{resolution}-s{strength}-{chunk}of{chunks}.tsv"
    group:
        group("transfer")
    conda:
        PIPELINE.environment
    threads: threads("transfer")
    resources:
        **resources(
            "transfer",
            lambda w: lens(w).size.transfer(
                n(w), strength(w), lens(w).size.modes // int(w.chunks) + 1, CONFIG.solver.in_use
            ),
        ),
    params:
        job=job(
            "transfer",
            strength=strength,
            solver=CONFIG.solver.in_use,
            part=part,
            parts=lambda w: int(w.chunks),
        ),
    shell:
        COMMAND


# Each pixel's sensitivity to the first population model.
rule sensitivity:
    input:
        changes("sensitivity"),
        unpack(case),
        basis=basis_of,
        population=lambda w: batches(rules.population, lens(w), [*MODELS][:1], owner=lens(w).owner),
    output:
        "chunks/{lens}/n{resolution}/s{strength}/sensitivity.zarr.zip",
    log:
        "logs/sensitivity/{lens}-n{resolution}-s{strength}.log",
    benchmark:
        "logs/sensitivity/{lens}-n{resolution}-s{strength}.tsv"
    group:
        group("sensitivity")
    conda:
        PIPELINE.environment
    threads: threads("sensitivity")
    resources:
        **resources(
            "sensitivity",
            lambda w: lens(w).size.transfer(
                n(w), 1, lens(w).size.modes, CONFIG.solver.in_data_space
            ),
        ),
    params:
        job=job("sensitivity", strength=strength, solver=CONFIG.solver.in_data_space),
    shell:
        COMMAND


# One prior of prior.compare.
rule comparison:
    input:
        changes("comparison"),
        unpack(case),
        basis=basis_of,
    output:
        "chunks/{lens}/n{resolution}/comparison-{prior}.zarr.zip",
    log:
        "logs/comparison/{lens}-n{resolution}-{prior}.log",
    benchmark:
        "logs/comparison/{lens}-n{resolution}-{prior}.tsv"
    group:
        group("comparison")
    conda:
        PIPELINE.environment
    threads: threads("comparison")
    resources:
        **resources(
            "comparison",
            lambda w: replace(lens(w).size, prior=w.prior).spectrum(n(w), lens(w).size.modes),
        ),
    params:
        job=job("comparison", resolution=n),
    shell:
        COMMAND
