"""`data_quality` alerts, which are about the service's input and health, not the market."""
