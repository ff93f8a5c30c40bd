# Lens × source resolution × prior strength × chunk of modes.
use rule basis as transfer with:
    output:
        RULES.chunk("transfer"),
    log:
        RULES.log("transfer"),
    benchmark:
        RULES.benchmark("transfer")


# Pixel sensitivity of each lens.
use rule basis as sensitivity with:
    output:
        RULES.chunk("sensitivity"),
    log:
        RULES.log("sensitivity"),
    benchmark:
        RULES.benchmark("sensitivity")


# The prior strength of one case, if the evidence is to choose it.
use rule basis as evidence with:
    output:
        RULES.chunk("evidence"),
    log:
        RULES.log("evidence"),
    benchmark:
        RULES.benchmark("evidence")


# One prior of prior.compare.
use rule basis as comparison with:
    output:
        RULES.chunk("comparison"),
    log:
        RULES.log("comparison"),
    benchmark:
        RULES.benchmark("comparison")
