"""Trains a device's classifier and state estimator, from a simulator of it or from its log."""
