# The source's picture, if it is a URL. Local, because compute nodes may have no internet.
rule fetch:
    output:
        f"inputs/{hashlib.sha256(json.dumps(DOWNLOAD).encode()).hexdigest()[:16]}",
    log:
        "logs/fetch/picture.log",
    benchmark:
        "logs/fetch/picture.tsv"
    localrule: True
    conda:
        PIPELINE.environment
    resources:
        **resources("fetch", lambda w: costs.light()),
    params:
        job=job("fetch", **DOWNLOAD),
    shell:
        COMMAND


# The picture, cropped, cleared of sky and tapered.
rule picture:
    input:
        changes("picture"),
        fetched=rules.fetch.output if CONFIG.source.url else [],
    output:
        "chunks/_shared/picture-{pixels}.zarr.zip",
    log:
        "logs/picture/{pixels}.log",
    benchmark:
        "logs/picture/{pixels}.tsv"
    group:
        group("picture")
    conda:
        PIPELINE.environment
    threads: threads("picture")
    resources:
        **resources(
            "picture",
            lambda w: costs.picture(
                RUN.picture_pixels if w.pixels == FROM_FILE else int(w.pixels) ** 2
            ),
        ),
    params:
        job=job(
            "picture",
            settings=CONFIG.source.picture,
            pixels=lambda w: 1 if w.pixels == FROM_FILE else int(w.pixels),
        ),
    shell:
        COMMAND
