"""Settings for the whole suite."""

import os

# As the command line does. With a test process on every core, the threads of BLAS only wait for
# each other. This must come before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
