"""Which process does which job."""
