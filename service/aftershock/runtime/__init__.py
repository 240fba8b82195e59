"""The running service: the worker loop, alert subscriptions and metrics."""
