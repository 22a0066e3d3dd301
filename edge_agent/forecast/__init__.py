"""Forecasts, and the learned models behind them."""
