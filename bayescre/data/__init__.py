"""Files and columns: reading a panel, and bringing its values, labels and periods to standard types."""
