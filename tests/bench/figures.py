"""Timing, and printing a ratio beside its target."""

import time
from statistics import median


def seconds(work, *arguments):
    started_s = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started_s


def show(name, values, unit):
    spread = f"{min(values):,.4g} to {max(values):,.4g}"
    print(f"{name:<58} {median(values):>9,.4g} {unit}  ({spread})", flush=True)


def show_rate(name, per_second):
    show(name, [each / 1e6 for each in per_second], "million/s")


def show_ratio(name, ours, theirs, *, at_least=None, at_most=None):
    """The median of the rounds' own ratios, so that a slow spell of the machine slows both."""
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    verdict = ""
    if at_least:
        verdict = f"at least {at_least}: {'met' if median(ratios) >= at_least else 'MISSED'}"
    if at_most:
        verdict = f"at most {at_most}: {'met' if median(ratios) <= at_most else 'MISSED'}"
    show(f"  {name}", ratios, f"times; {verdict}" if verdict else "times")
