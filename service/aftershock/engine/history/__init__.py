"""A symbol's recent past, which every detector may read: bars, threshold events and returns."""
