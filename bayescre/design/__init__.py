"""From a table and formulas to the estimation sample and its design matrices."""
