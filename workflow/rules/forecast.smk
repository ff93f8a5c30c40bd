# Where each lens's linear response ends.
use rule basis as linearity with:
    output:
        RULES.chunk("linearity"),
    log:
        RULES.log("linearity"),
    benchmark:
        RULES.benchmark("linearity")


# Δχ² of a halo at each position and mass.
use rule basis as subhalos with:
    output:
        RULES.chunk("subhalos"),
    log:
        RULES.log("subhalos"),
    benchmark:
        RULES.benchmark("subhalos")


# Lowest detectable mass and expected detections.
use rule basis as detections with:
    output:
        RULES.chunk("detections"),
    log:
        RULES.log("detections"),
    benchmark:
        RULES.benchmark("detections")


# Exact responses to some realisations of one population.
use rule basis as signal with:
    output:
        RULES.chunk("signal"),
    log:
        RULES.log("signal"),
    benchmark:
        RULES.benchmark("signal")


# Band powers and lenses needed.
use rule basis as forecast with:
    output:
        RULES.chunk("forecast"),
    log:
        RULES.log("forecast"),
    benchmark:
        RULES.benchmark("forecast")
