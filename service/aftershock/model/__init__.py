"""The vocabulary: events, alerts, days, the graph and reviews."""
