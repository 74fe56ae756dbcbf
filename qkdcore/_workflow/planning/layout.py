"""Where the workflow's own files lie, and the folders of its stages."""

from pathlib import Path

STAGES = ("povm", "minima", "observations", "bounds", "solve")
PACKAGE = Path(__file__).resolve().parents[2]
# The folder of the Snakefile: inside an installed package, or beside the package in a checkout.
WORKFLOW = PACKAGE / "_workflow/packaged" if (PACKAGE / "_workflow/packaged").is_dir() else PACKAGE.parent
