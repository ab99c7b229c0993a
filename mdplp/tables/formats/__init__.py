"""DataFrames, CSV files and workbooks: where their tables are, and the cells of each."""
