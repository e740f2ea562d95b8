"""Speed, memory and protection, measured side by side. Run each as `python -m benchmarks.NAME`."""

import os

# One thread each, for the package and its rivals alike. Set before NumPy is first imported.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"
