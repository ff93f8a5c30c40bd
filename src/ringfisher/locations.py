"""Where the package and the workflow's files are."""

from pathlib import Path

PACKAGE = Path(__file__).parent
# A wheel carries the Snakefile and its company inside the package; a clone has them at the top.
WORKFLOW_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]
SNAKEFILE = str(WORKFLOW_ROOT / "Snakefile")  # users' own Snakefiles import this

if __name__ == "__main__":
    print(SNAKEFILE)
