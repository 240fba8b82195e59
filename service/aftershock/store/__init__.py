"""The SQL store: alerts, engine state and log positions, committed together."""
