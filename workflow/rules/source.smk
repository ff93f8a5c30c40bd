# Compute nodes may have no internet.
localrules:
    fetch,


# The source's picture, if it is a URL.
use rule basis as fetch with:
    output:
        RULES.path("inputs/{job}"),
    log:
        RULES.log("fetch"),
    benchmark:
        RULES.benchmark("fetch")


# The picture, cropped, cleared of sky and tapered.
use rule basis as picture with:
    output:
        RULES.chunk("picture"),
    log:
        RULES.log("picture"),
    benchmark:
        RULES.benchmark("picture")
