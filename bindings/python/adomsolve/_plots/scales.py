"""Chooses the range of values that a picture spans, and whether it does so by their logarithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .sampling import Array, Section

# A linear scale would show a quarter of the values in one colour, if those are this far below the largest.
MOST_LINEAR_RANGE = 100
# Below this share of the largest value, the others may be rounding.
ROUNDING = 1e-13


@dataclass
class Scale:
    low: float
    high: float
    is_signed: bool = False
    is_logarithmic: bool = False


def known_values(sections: list[Section]) -> Array:
    return np.concatenate([section.values[np.isfinite(section.values)] for section in sections])


def linear_scale(sections: list[Section]) -> Scale:
    """It is centred on zero if the values have both signs."""
    known = known_values(sections)
    low, high = (float(known.min()), float(known.max())) if known.size else (0, 1)
    largest = max(-low, high)
    return Scale(-largest, largest, is_signed=True) if min(-low, high) > 0.05 * largest else Scale(low, high)


def logarithmic_scale(sections: list[Section], is_magnitude: bool = False) -> Scale | None:
    """None unless the values need one, and none is negative."""
    known = known_values(sections)
    if not known.size or known.min() < 0 or known.max() == 0:
        return None
    high = float(known.max())
    low, quartile = map(float, np.percentile(known[known > ROUNDING * high], [0, 25]))
    if quartile >= high / MOST_LINEAR_RANGE:
        return None
    # A vector passes through zero where it stagnates, and those few values would take most of the colours.
    return Scale(max(low, quartile / MOST_LINEAR_RANGE) if is_magnitude else low, high, is_logarithmic=True)


def magnitude_scale(sections: list[Section]) -> Scale:
    """A linear one starts at zero, or a uniform field would show its rounding."""
    return logarithmic_scale(sections, is_magnitude=True) or Scale(0, float(known_values(sections).max(initial=0)) or 1)
