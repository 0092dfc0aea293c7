"""A daemon's first import. It sets the process up before numpy or structlog can load."""

import importlib
import os
import sys

# A pool of BLAS threads spins on the cores that the other daemons need.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

# structlog loads rich wherever it finds it, for a console renderer that no daemon uses.
if "rich" not in sys.modules:
    sys.modules["rich"] = None  # type: ignore[assignment]
    importlib.import_module("structlog")
    del sys.modules["rich"]
