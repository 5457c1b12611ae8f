"""Convolve positive sequences, held as logarithms, with a small relative error in every entry.

An FFT is accurate only relative to its largest output. A "tilt" multiplies entry i of both
sequences by exp(slope i). It multiplies output m by exp(slope m), and so moves the outputs' peak.
Each range of outputs is computed under the tilt that brings the peak closest to it, together with a
bound on the rounding noise. Outputs well above that bound are kept. The range of the others is
halved and tried again.
"""

import itertools

import numpy as np
from scipy import fft

# The relative noise at which an output is kept. Errors add up over the convolutions of a recursion,
# whose result should be good to about 1e-8.
_LOG_TOLERANCE = np.log(1e-9)
# With fewer products than this, a direct sum, which has no FFT noise, is fast enough.
_DIRECT_TERMS = 2e7
_NARROW = 64  # A range of outputs is narrow if it is this many times shorter than the sequences.
# Factors below e**-340 are dropped, so that the product of any two is a normal float64.
_UNDERFLOW = -340.0


def _fft_convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the full convolution of two sequences of plain numbers, by FFT."""
    length = len(first) + len(second) - 1
    padded = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(first, padded) * fft.rfft(second, padded), padded)[:length]


def _best_tilt(first: np.ndarray, second: np.ndarray, aim: float) -> float:
    """Return the slope under which the positions of the two sequences' peaks add up to `aim`.

    It is found by bisection, on an outline of at most 400 points of each sequence.
    """
    outlines = []
    for values in (first, second):
        places = np.flatnonzero(values > -np.inf)
        places = places[np.linspace(0, len(places) - 1, min(len(places), 400)).astype(int)]
        outlines.append((places, values[places]))
    # Beyond the steepest step nothing changes, and a larger slope would only cost digits.
    steps = np.concatenate([np.diff(values) / np.diff(places) for places, values in outlines])
    if not len(steps):
        return 0.0
    low, high = -steps.max(), -steps.min()
    for _ in range(45):
        slope = (low + high) / 2
        reach = sum(places[np.argmax(values + slope * places)] for places, values in outlines)
        low, high = (slope, high) if reach < aim else (low, slope)
    return slope


def _partial_sums(
    first: np.ndarray, second: np.ndarray, rows: tuple[int, int], outputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the part of each output that comes from a range of `first`, and its noise bound.

    For each m in `outputs`, the part is the log of the sum of exp(first[i] + second[m - i]) over
    rows[0] <= i < rows[1]. The indices `outputs` must ascend. The bound is a logarithm too.
    """
    values, noise = np.full((2, len(outputs)), -np.inf)
    # Cut both sequences down to the finite entries that can reach these outputs. `places` then
    # holds the outputs' positions in the convolution of the two `parts`.
    start, stop = rows[0], min(rows[1], outputs[-1] + 1)
    offset = max(outputs[0] - stop + 1, 0)
    parts = [first[start:stop], second[offset : max(outputs[-1] - start + 1, 0)]]
    places = outputs - start - offset
    for side, part in enumerate(parts):
        finite = np.flatnonzero(part > -np.inf)
        if not len(finite):
            return values, noise
        parts[side], places = part[finite[0] : finite[-1] + 1], places - finite[0]
    inside = (places >= 0) & (places <= len(parts[0]) + len(parts[1]) - 2)
    if not inside.any():
        return values, noise
    places = places[inside]
    parts = [part[: places[-1] + 1] for part in parts]
    slope = _best_tilt(parts[0], parts[1], (places[0] + places[-1]) / 2)
    # Tilt each part and divide it by its peak. Adding `scale` to a log output undoes both.
    scale, scaled = -slope * places, []
    for part in parts:
        tilted = part + slope * np.arange(len(part))
        scale = scale + tilted.max()
        tilted -= tilted.max()
        scaled.append(np.where(tilted > _UNDERFLOW, np.exp(np.maximum(tilted, _UNDERFLOW)), 0))
    if len(scaled[0]) * len(scaled[1]) < _DIRECT_TERMS:
        # The error comes from the dropped factors, of which there are fewer than e**20.
        result, bound = np.convolve(scaled[0], scaled[1]), _UNDERFLOW + 20
    else:
        result = _fft_convolve(*scaled)
        # An FFT's rounding error is a small multiple of 1e-16 times the product of the norms.
        bound = np.log(4e-15 * np.linalg.norm(scaled[0]) * np.linalg.norm(scaled[1]))
    with np.errstate(divide="ignore"):
        values[inside] = np.log(np.maximum(result[places], 0)) + scale
    noise[inside] = bound + scale
    return values, noise


def _one_output(first: np.ndarray, second: np.ndarray, output: int) -> float:
    """Return one entry of the convolution, by a direct sum."""
    terms = first[: output + 1] + second[output::-1]
    peak = terms.max()
    return peak if peak == -np.inf else peak + np.log(np.exp(terms - peak).sum())


def log_convolve(first: np.ndarray, second: np.ndarray, floor: float) -> np.ndarray:
    """Return log sum_i exp(first[i] + second[m - i]) for each m below the inputs' length.

    Entries below `floor` are returned as -inf.
    """
    result = np.full(len(first), -np.inf)
    supports = [np.trim_zeros((values > -np.inf) * 1.0, "b") for values in (first, second)]
    if not all(map(len, supports)):
        return result
    # Only the outputs that some pair of finite entries reaches need to be computed. Convolving the
    # zeros and ones of `supports` counts those pairs.
    pending = [np.flatnonzero(_fft_convolve(*supports)[: len(first)] > 0.5)]
    peak_offset = int(np.argmax(first)) - int(np.argmax(second))
    while pending:
        outputs = pending.pop()
        if len(outputs) <= 4:
            result[outputs] = [_one_output(first, second, output) for output in outputs.tolist()]
            continue
        # Split the sum over i at a point between the peak of first[i] and that of second[m - i].
        # Neither half then multiplies the two peaks, whose noise would swamp a heavy tail.
        cut = max((int(outputs[0]) + peak_offset) // 2, 0)
        cuts = [0, cut, len(first)]
        if _NARROW * np.ptp(outputs) < len(first) and len(first) ** 2 > _DIRECT_TERMS:
            # Cut-off weights give the sequences cliffs, which no tilt can level. So a range
            # that still fails is summed in parts, which double in length away from each peak.
            reach = np.ptp(outputs) * 2 ** np.arange(len(first).bit_length())
            peaks = np.argmax(first), outputs[0] - np.argmax(second)
            cuts += [at for peak in peaks for at in (*(peak - reach), *(peak + reach))]
        parts = itertools.pairwise(np.unique(np.clip(cuts, 0, len(first))))
        sums = [_partial_sums(first, second, rows, outputs) for rows in parts]
        values, noise = np.logaddexp.reduce(sums)
        trusted = noise <= values + _LOG_TOLERANCE
        result[outputs[trusted]] = values[trusted]
        left = outputs[~trusted & (np.logaddexp(values, noise) > floor)]
        if len(left):
            middle = (left[0] + left[-1]) / 2
            pending += [left[left <= middle], left[left > middle]]
    result[result < floor] = -np.inf
    return result
