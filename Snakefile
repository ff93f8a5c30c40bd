# The settings are config.yaml in the working folder, or the files given with --configfile, or a
# module's `config`. They are checked here, before any job. All paths are in the output folder.
from snakemake.utils import min_version

from ringfisher.pipeline.snakefile import COMMAND, Pipeline

min_version("9.27")

PIPELINE = Pipeline(workflow)


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"


# With the transfer chunks, because Snakemake does not miss a file that is only an input.
rule all:
    input:
        results=lambda w: [*transfer_chunks(), *stores(), *tables(), *figures(), *coolest_files()],


include: "workflow/rules/source.smk"
include: "workflow/rules/observation.smk"
include: "workflow/rules/response.smk"
include: "workflow/rules/populations.smk"
include: "workflow/rules/marginalization.smk"
include: "workflow/rules/forecast.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/posterior.smk"
include: "workflow/rules/limits.smk"
include: "workflow/rules/stores.smk"
include: "workflow/rules/results.smk"


onstart:
    PIPELINE.start()


onsuccess:
    PIPELINE.finish()
