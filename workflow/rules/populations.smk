# Some realisations of one population model.
use rule basis as population with:
    output:
        RULES.chunk("population"),
    log:
        RULES.log("population"),
    benchmark:
        RULES.benchmark("population")
