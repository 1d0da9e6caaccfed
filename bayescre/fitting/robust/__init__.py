"""Cluster-robust and bootstrap standard errors."""
