"""Convolution with a geometric series z^t, as a recurrence. The arrays may be real or complex.

Exact nested plans use it. The factor z comes as z - 1, and the sums are compensated (Kahan),
because z is often within 1e-9 of 1 and is applied millions of times.
"""

import numpy as np

from .jit import kernel


@kernel
def fading_sums(terms: np.ndarray, change: complex, sums: np.ndarray) -> None:
    """sums[t] = the sum over s <= t of terms[s] * (1 + change)^(t - s). Missing terms are 0."""
    total = excess = zero = terms[0] * 0
    for t in range(len(sums)):
        step = change * (total - excess) + (terms[t] if t < len(terms) else zero) - excess
        following = total + step
        excess, total = (following - total) - step, following
        if abs(total.real) + abs(total.imag) < 1e-200:  # Subnormal numbers are very slow.
            total = excess = zero
        sums[t] = total
