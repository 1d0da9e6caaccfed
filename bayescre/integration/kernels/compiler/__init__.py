"""Compiling for vector registers: a number type with a lane for each unit, its functions, and a disk cache."""
