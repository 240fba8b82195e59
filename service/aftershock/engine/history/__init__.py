"""What each five-second bar adds to its symbol's history, and which bars the detectors must see."""
