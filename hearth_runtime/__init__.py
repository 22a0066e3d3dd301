"""What both services stand on: errors, settings, slots, files, SQLite, and the parts of a command and of a page."""

import os

# Our matrices are too small to gain from threads, and OpenBLAS's idle ones spin. NumPy reads it when it is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
