"""Files as people save them become DataFrames."""
