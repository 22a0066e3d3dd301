"""Whatever enters or leaves a process: messages, the MQTT link, model bundles, files and databases."""

import os

# It must be set before ONNX Runtime is imported, which would else leave an id in the home folder and report its use.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
