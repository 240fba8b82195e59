"""Opening, reading and writing each file format: CSV, JSON Lines, Parquet, Arrow and workbooks."""
