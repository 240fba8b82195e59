"""What needs every symbol's findings: who leads, and who moved together."""
