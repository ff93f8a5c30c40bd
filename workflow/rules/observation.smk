# An observed lens: its light, source and macro-model.
use rule basis as observation with:
    output:
        RULES.chunk("observation"),
    log:
        RULES.log("observation"),
    benchmark:
        RULES.benchmark("observation")
