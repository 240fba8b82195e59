"""`data_quality` alerts, which tell of the run itself."""
