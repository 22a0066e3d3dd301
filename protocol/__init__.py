"""What gateway and aggregator say to each other: messages, how they travel, and the models that both run."""

import os

# It must be set before ONNX Runtime is imported, which would else leave an id in the home folder and report its use.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
