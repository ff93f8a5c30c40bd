# Once for each lens.
use rule basis as rays with:
    output:
        RULES.chunk("rays"),
    log:
        RULES.log("rays"),
    benchmark:
        RULES.benchmark("rays")


# Once for each lens and source resolution.
use rule basis as response with:
    output:
        RULES.chunk("response"),
    log:
        RULES.log("response"),
    benchmark:
        RULES.benchmark("response")


# Images, example responses and degree maps of each lens.
use rule basis as maps with:
    output:
        RULES.chunk("maps"),
    log:
        RULES.log("maps"),
    benchmark:
        RULES.benchmark("maps")
