"""A fast DEFLATE encoder for the blocks of a GeoTIFF with the default options.

It works on words of 8 bytes, and looks only for repeats of the word before and, among Float64 values,
of a recent one. That is some times faster than a general encoder, for much the same size.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from ..engine.jit import helper, kernel
from ..engine.layouts import Bytes, Lookup, PerItem

LONGEST_CODE = 14  # Four literals then fit one write.
LITERALS, DISTANCES, END_OF_BLOCK = 286, 30, 256
LONGEST_RUN, FARTHEST = 32, 4096  # In words.
SAMPLE, SAMPLE_SPACING = 64, 1061
HASH_BITS = 12
ZERO, ONE = uint64(0), uint64(1)  # Numba compares an unsigned number with a signed one as floats.
_NOT_TWO_SMALL_COUNTS = uint64(0xFFFFFF00FFFFFF00)


def _symbols(first: int, lowest: int, extra_bits: list[int], words: int) -> np.ndarray:
    """For each length or distance in words: its symbol in RFC 1951, its extra bits and how many those are."""
    starts, size = lowest + np.cumsum([0, *(2**bits for bits in extra_bits)]), 8 * np.arange(words + 1).clip(1)
    symbol = np.searchsorted(starts, size, "right") - 1
    return np.column_stack([first + symbol, size - starts[symbol], np.array(extra_bits)[symbol]]).astype(uint64)


_LENGTHS = _symbols(257, 3, [max(n // 4 - 1, 0) for n in range(28)], LONGEST_RUN)
_DISTANCES = _symbols(LITERALS, 1, [max(n // 2 - 1, 0) for n in range(DISTANCES)], FARTHEST)


@helper
def _match(words: PerItem, i: int, recent: Lookup) -> tuple[int, int]:
    """The length and the distance of a repeat that starts at a word. The length is 0 if there is none."""
    word, length, size = words[i], ZERO, uint64(words.size)
    if i - ONE < size - ONE - ONE and (word ^ words[i - ONE]) | (word ^ words[i + ONE]) == ZERO:
        longest = min(uint64(LONGEST_RUN), size - i)
        while length < longest and words[i + length] == word:
            length += ONE
        return length, ONE
    if recent.size:
        slot = word * uint64(0x9E3779B97F4A7C15) >> uint64(64 - HASH_BITS)
        distance, recent[slot] = i - recent[slot], i
        if distance - ONE < uint64(FARTHEST) and words[i - distance] == word:
            return ONE, distance
    return ZERO, ZERO


@helper
def _make_codes(counts: Lookup, codes: Lookup, bits: Lookup) -> None:
    """Shannon's lengths, shortened where that gains most until the code is complete, which needs no sorting."""
    total, spare = counts.sum(), 1 << LONGEST_CODE
    floor = 2 * total // spare + 1
    for symbol in range(counts.size):
        bits[symbol], counts[symbol] = 1, counts[symbol] + floor
    total += floor * counts.size
    for symbol in range(counts.size):
        while counts[symbol] << np.int64(bits[symbol]) < total:
            bits[symbol] += ONE
        spare -= 1 << LONGEST_CODE - np.int64(bits[symbol])
    sixteenths = 31
    while spare:
        for symbol in range(counts.size):
            length = np.int64(bits[symbol])
            if (
                length > 1
                and 16 * counts[symbol] << length >= sixteenths * total
                and 1 << LONGEST_CODE - length <= spare
            ):
                bits[symbol], spare = length - 1, spare - (1 << LONGEST_CODE - length)
        sixteenths -= 1
    code = 0
    for length in range(1, LONGEST_CODE + 1):
        for symbol in range(counts.size):
            if bits[symbol] == length:
                codes[symbol], code = _reversed(code, length), code + 1
        code *= 2


@helper
def _reversed(code: int, length: int) -> int:
    mirrored = 0
    for bit in range(length):
        mirrored = 2 * mirrored + (code >> bit & 1)
    return mirrored


@helper
def _put(out: PerItem, state: tuple[int, int, int], value: int, bits: int) -> tuple[int, int, int]:
    """``state`` is the word of ``out`` that is being filled, its bits so far, and how many they are."""
    at, pending, used = state
    out[at] = pending = pending | uint64(value) << used
    total = used + uint64(bits)
    left_over = uint64(value) >> ONE >> uint64(63) - used
    return at + (total >> uint64(6)), left_over if total >= uint64(64) else pending, total & uint64(63)


@helper
def _four_literals(codes: Lookup, bits: Lookup, word: int) -> tuple[int, int]:
    value = count = ZERO
    for place in range(4):
        byte = word >> uint64(8 * place) & uint64(255)
        value, count = value | codes[byte] << count, count + bits[byte]
    return value, count


@helper
def _with_extra(codes: Lookup, bits: Lookup, symbol: int, extra: int, extra_bits: int) -> tuple[int, int]:
    return codes[symbol] | extra << bits[symbol], bits[symbol] + extra_bits


@helper
def _add_row(row: Bytes, sums: PerItem, sums_of_sums: PerItem) -> None:
    for i in range(sums.size):
        sums[i] = total = np.uint32(sums[i] + row[i])
        sums_of_sums[i] += total


@helper
def _adler32(data: Bytes, sums: PerItem, sums_of_sums: PerItem) -> int:
    """Most significant byte first. Column by column, it needs only additions, which vectorise."""
    sums[:] = sums_of_sums[:] = 0
    for start in range(0, data.size, sums.size):
        _add_row(data[start:], sums, sums_of_sums)
    low, high = 1, data.size
    for i in range(sums.size):
        low, high = low + sums[i], high + sums.size * np.int64(sums_of_sums[i]) - i * np.int64(sums[i])
    low, high = low % 65521, high % 65521
    return (high >> 8) | (high & 255) << 8 | (low >> 8) << 16 | (low & 255) << 24


@kernel
def _compress(
    blocks: np.ndarray,
    as_bytes: np.ndarray,
    room: tuple[np.ndarray, ...],
    out: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """Each block becomes a zlib stream that starts at a whole word of ``out``. Returns the words used."""
    recent, counts, table, sums = room
    codes, bits, small_codes, small_bits = table[0], table[1], table[2], table[3]
    at = ZERO
    for number in range(len(blocks)):
        words, first = blocks[number], at
        counts[:] = 0
        for start in range(0, words.size, SAMPLE_SPACING):
            i = uint64(start)
            while i < uint64(min(start + SAMPLE, words.size)):
                length, distance = _match(words, i, recent)
                counts[_LENGTHS[length, 0]] += length > 0
                counts[_DISTANCES[distance, 0]] += length > 0
                for place in range(0 if length else 8):
                    counts[words[i] >> uint64(8 * place) & uint64(255)] += 1
                i += max(length, ONE)
        _make_codes(counts[:LITERALS], codes[:LITERALS], bits[:LITERALS])
        _make_codes(counts[LITERALS:], codes[LITERALS:], bits[LITERALS:])
        for byte in range(256):
            small_codes[byte], small_bits[byte] = _four_literals(codes, bits, uint64(byte))
        zeros_are_short = bits[0] <= 5  # Then two small UInt32 counts fit one write.

        # zlib's header; one final block with its own codes; and their lengths, spelt in four bits each.
        state = _put(
            out,
            (at, ZERO, ZERO),
            0x0178 | (5 | LITERALS - 257 << 3 | DISTANCES - 1 << 8 | 15 << 13) << 16,
            33,
        )
        for symbol in range(19):
            state = _put(out, state, 0 if symbol < 3 else 4, 3)
        for symbol in range(LITERALS + DISTANCES):
            state = _put(out, state, _reversed(np.int64(bits[symbol]), 4), 4)
        i = ZERO
        while i < uint64(words.size):
            word, (length, distance) = words[i], _match(words, i, recent)
            if length:
                value, count = _with_extra(codes, bits, _LENGTHS[length, 0], _LENGTHS[length, 1], _LENGTHS[length, 2])
                more, more_count = _with_extra(
                    codes, bits, _DISTANCES[distance, 0], _DISTANCES[distance, 1], _DISTANCES[distance, 2]
                )
                state, i = _put(out, state, value | more << count, count + more_count), i + length
                continue
            if word & _NOT_TWO_SMALL_COUNTS or not zeros_are_short:
                value, count = _four_literals(codes, bits, word)
                more, more_count = _four_literals(codes, bits, word >> uint64(32))
                state = _put(out, _put(out, state, value, count), more, more_count)
            else:
                low, high = word & uint64(255), word >> uint64(32)
                state = _put(
                    out,
                    state,
                    small_codes[low] | small_codes[high] << small_bits[low],
                    small_bits[low] + small_bits[high],
                )
            i += ONE
        state = _put(out, state, codes[END_OF_BLOCK], bits[END_OF_BLOCK])
        state = _put(
            out,
            _put(out, state, 0, (uint64(64) - state[2]) & uint64(7)),
            _adler32(as_bytes[number], sums[0], sums[1]),
            32,
        )
        at, out[state[0]] = state[0] + uint64(state[2] > 0), state[1]
        sizes[number] = 8 * np.int64(state[0] - first) + np.int64(state[2]) // 8
    return np.int64(at)


def compressed(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The streams of contiguous blocks, each padded to a multiple of 8 bytes; and their sizes."""
    as_bytes, symbols = blocks.reshape(len(blocks), -1).view(np.uint8), LITERALS + DISTANCES
    out, sizes = np.empty(as_bytes.size // 4 + 32 * len(blocks), uint64), np.empty(len(blocks), np.int64)
    recent = np.zeros(2**HASH_BITS if blocks.itemsize == 8 else 0, np.uint32)
    sums = np.empty((2, min(1024, as_bytes.shape[1])), np.uint32)
    room = recent, np.empty(symbols, np.int64), np.empty((4, symbols), uint64), sums
    used = _compress(as_bytes.view(uint64), as_bytes, room, out, sizes)
    return out[:used].view(np.uint8).copy(), sizes
