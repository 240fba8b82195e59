"""From alerts to incidents: which belong together, and how to tell of them."""
