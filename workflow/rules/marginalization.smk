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
