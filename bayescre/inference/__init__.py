"""Fitting: a Problem goes in, and a Fitted comes out, with its draws or its mode and its diagnostics."""
