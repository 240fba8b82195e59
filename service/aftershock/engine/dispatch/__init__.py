"""From the kernel's observations to the detectors that need to see them."""
