"""Decide whether a number of nodes, each with an allowed degree, can have a given total degree."""

import numpy as np


def can_sum(allowed: np.ndarray, count: int, total: int) -> bool:
    """Return whether `count` of the sorted `allowed` numbers, with repeats, can sum to `total`.

    Bounds and divisibility settle most cases. Otherwise the set of reachable sums is built by
    repeated doubling, with an FFT for each sum of two sets.
    """
    # Take the least number out of every term, which leaves `spare` to be made up of `steps`.
    steps, spare = allowed - allowed[0], total - count * int(allowed[0])
    if spare <= 0:
        return spare == 0
    steps = steps[steps <= spare]
    unit = int(np.gcd.reduce(steps))
    if spare > count * int(steps[-1]) or spare % unit:
        return False
    steps, spare = steps // unit, spare // unit
    # If the steps include 0, 1, ..., k, then every sum up to count * k can be made.
    unbroken = int((steps == np.arange(len(steps))).sum()) - 1
    if spare <= count * unbroken:
        return True
    # A set of sums is a boolean array over 0 .. spare. The FFTs are padded to this length, so that
    # no sum wraps around.
    length = 2 << spare.bit_length()

    def add(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        product = np.fft.rfft(first, length) * np.fft.rfft(second, length)
        return np.fft.irfft(product, length)[: spare + 1] > 0.5

    one = sums = np.bincount(steps, minlength=spare + 1) > 0
    # Follow the binary digits of `count` after its leading 1. Each doubles the number of terms, and
    # a 1 adds one more.
    for digit in bin(count)[3:]:
        if sums[spare]:  # the remaining terms can all be zero
            break
        sums = add(add(sums, sums), one) if digit == "1" else add(sums, sums)
    return bool(sums[spare])
