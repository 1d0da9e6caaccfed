"""Tests of a model's specification. They take fits or models, and may fit others."""
