# The settings are config.yaml, or the file given with --configfile. They are checked here, before
# any job. ringfisher.pipeline.plan turns them into jobs, and each rule runs the jobs of one stage.
from snakemake.utils import min_version

from ringfisher.pipeline.snakefile import Rules

min_version("9.27")

RULES = Rules(workflow)


report: "workflow/report/workflow.rst"


wildcard_constraints:
    job=r"[\w.-]+",


rule all:
    input:
        RULES.targets,


include: "workflow/rules/basis.smk"
include: "workflow/rules/source.smk"
include: "workflow/rules/observation.smk"
include: "workflow/rules/response.smk"
include: "workflow/rules/marginalization.smk"
include: "workflow/rules/populations.smk"
include: "workflow/rules/forecast.smk"
include: "workflow/rules/results.smk"


onstart:
    RULES.start()


onsuccess:
    RULES.finish()
