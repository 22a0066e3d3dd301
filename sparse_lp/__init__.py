"""Sparse linear programs built from NumPy arrays and solved by HiGHS, for the gateway and the aggregator alike."""
