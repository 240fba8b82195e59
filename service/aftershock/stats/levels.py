"""From a false-alarm level per day to one per look, and back.

Zhao, Hong and Linton, "Jumps versus bursts", section 4.2: β = 1 - (1 - α)^(1/N).
"""

import math
from statistics import NormalDist


def critical_value(alpha: float, looks: float) -> float:
    """What the largest of `looks` absolute standard normals exceeds with probability `alpha`.

    >>> round(critical_value(0.05, 1), 2), round(critical_value(0.01, 500), 2)
    (1.96, 4.26)
    """
    per_look = -math.expm1(math.log1p(-alpha) / looks)
    return -NormalDist().inv_cdf(per_look / 2)


def family_p_value(statistic: float, looks: float) -> float:
    """The `alpha` at which `statistic` is the critical value."""
    per_look = math.erfc(abs(statistic) / math.sqrt(2))
    return -math.expm1(looks * math.log1p(-per_look)) if per_look < 1 else 1.0


def one_sided_p_value(statistic: float) -> float:
    return math.erfc(statistic / math.sqrt(2)) / 2


def one_sided_critical_value(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha)


def rounded_p_value(p_value: float) -> float:
    return float(f"{p_value:.3g}")
