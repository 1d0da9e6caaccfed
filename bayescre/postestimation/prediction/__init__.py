"""Predictions, forecasts and residuals."""
