"""Simulated markets: the papers' models and the demo."""
