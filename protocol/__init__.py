"""Whatever enters or leaves a process: messages, the MQTT link, model bundles, files and databases."""

import os

# It must be set before ONNX Runtime is imported, which would else leave an id in the home folder and report its use.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
# Our matrices are too small to gain from threads, and OpenBLAS's idle ones spin. NumPy reads it when it is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
