"""python -P launcher.py SCRIPT runs a script with the qkdcore that this file is part of.

That is the code which was digested, whichever copy the job's Python has installed, or none.
"""

import gc
import importlib.util
import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    print("Started. If this log ends without 'done' or an error, the job was killed.", file=sys.stderr)
    gc.disable()  # imports leave no garbage, and looking for it is a tenth of a small job
    spec = importlib.util.spec_from_file_location("qkdcore", Path(__file__).parents[2] / "__init__.py")
    assert spec and spec.loader
    sys.modules["qkdcore"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["qkdcore"])
    from qkdcore._workflow.jobs.job import run_job

    main = runpy.run_path(sys.argv[1])["main"]
    gc.freeze()
    gc.enable()
    run_job(main)
    gc.freeze()  # spares the interpreter a last collection
