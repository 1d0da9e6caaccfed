"""The classical estimators, to set beside a fit."""
