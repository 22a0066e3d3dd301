"""Training and export. Importing this package, `examples` or `job` does not import torch."""
