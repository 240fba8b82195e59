"""Looking back over files or stored days with the methods as published."""
