# Chains over an observed lens's parameters, and those of any haloes that its search detected.
rule posterior:
    input:
        changes("posterior"),
        fit=lambda w: (rules.search if w.lens in SEARCHED else rules.observation).output,
    output:
        "chunks/{lens}/posterior.zarr.zip",
    log:
        "logs/posterior/{lens}.log",
    benchmark:
        "logs/posterior/{lens}.tsv"
    group:
        group("posterior")
    conda:
        PIPELINE.environment
    threads: threads("posterior")
    resources:
        **resources(
            "posterior",
            lambda w: any_lens(w).size.posterior(
                settings_of(w).reconstruction.nodes,
                CONFIG.posterior.chains,
                CONFIG.posterior.draws,
            ),
        ),
    params:
        job=job(
            "posterior",
            name=lambda w: known("sampled lens", w.lens, SAMPLED).name,
            wanted=CONFIG.posterior,
            seed=CONFIG.seed,
            cosmology=CONFIG.cosmology,
            redshifts=lambda w: any_lens(w).redshifts if w.lens in SEARCHED else None,
        ),
    shell:
        COMMAND
