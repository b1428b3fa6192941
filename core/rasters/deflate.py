"""A DEFLATE encoder (RFC 1950 and 1951) for the blocks of a GeoTIFF with the default options.

It works on words of 8 bytes, and looks only for repeats of the word before and, among Float64 values, of a recent one.
That is several times faster than a general encoder, for much the same size: see docs/architecture.md. Any creation
option hands the compressing back to GDAL.

A *symbol* is a literal byte, the length of a repeat, or its distance. Each has a *code* of so many *bits*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from ..engine.jit import helper, kernel
from ..engine.layouts import Bytes, Lookup, PerItem

LONGEST_CODE = 14  # Four literals then fit one write.
LITERALS, DISTANCES, END_OF_BLOCK = 286, 30, 256  # Lengths count among the literals.
LONGEST_RUN, FARTHEST = 32, 4096  # In words.
SAMPLE, SAMPLE_SPACING = 64, 1061  # In words. The codes are fitted to these samples.
HASH_BITS = 12
HASH_FACTOR = uint64(0x9E3779B97F4A7C15)
ZERO = uint64(0)  # Numba compares an unsigned number with a signed one as floats.
ONE = uint64(1)
_NOT_TWO_SMALL_COUNTS = uint64(0xFFFFFF00FFFFFF00)

_ZLIB_HEADER = 0x0178
_FINAL_BLOCK_WITH_OWN_CODES = 5
_LENGTH_CODES = 19  # The codes in which the lengths of the other codes are spelt.
_BLOCK_HEADER = _FINAL_BLOCK_WITH_OWN_CODES | (LITERALS - 257) << 3 | (DISTANCES - 1) << 8 | (_LENGTH_CODES - 4) << 13
_HEADERS = _ZLIB_HEADER | _BLOCK_HEADER << 16
_HEADER_BITS = 33
_ADLER_MODULUS = 65521

# Where the output has got to: the word that is being filled, its bits so far, and how many they are.
Cursor = tuple[int, int, int]


def _symbols(first: int, lowest: int, extra_bits: list[int], words: int) -> Lookup:
    """For each length or distance in words: its symbol, its extra bits and how many those are."""
    starts = lowest + np.cumsum([0, *(2**bits for bits in extra_bits)])
    in_bytes = 8 * np.arange(words + 1).clip(1)
    symbol = np.searchsorted(starts, in_bytes, "right") - 1
    return np.column_stack([first + symbol, in_bytes - starts[symbol], np.array(extra_bits)[symbol]]).astype(uint64)


_LENGTHS = _symbols(257, 3, [max(n // 4 - 1, 0) for n in range(28)], LONGEST_RUN)
_DISTANCES = _symbols(LITERALS, 1, [max(n // 2 - 1, 0) for n in range(DISTANCES)], FARTHEST)


class _Workspace(NamedTuple):
    recent: Lookup  # By its hash, where a word was last seen. Empty if only runs are looked for.
    counts: Lookup  # Of each symbol.
    codes: Lookup
    bits: Lookup
    small_codes: Lookup  # For the four bytes of each UInt32 below 256.
    small_bits: Lookup
    sums: PerItem  # For the checksum.
    sums_of_sums: PerItem


@helper
def _match(words: PerItem, i: int, recent: Lookup) -> tuple[int, int]:
    """The length and the distance of a repeat that starts at a word. The length is 0 if there is none."""
    word = words[i]
    size = uint64(words.size)
    is_inside = i - ONE < size - ONE - ONE  # At the first word, this wraps around.
    if is_inside and (word ^ words[i - ONE]) | (word ^ words[i + ONE]) == ZERO:
        longest = min(uint64(LONGEST_RUN), size - i)
        length = ZERO
        while length < longest and words[i + length] == word:
            length += ONE
        return length, ONE
    if recent.size:
        hashed = (word * HASH_FACTOR) >> uint64(64 - HASH_BITS)
        distance = i - recent[hashed]
        recent[hashed] = i
        if distance - ONE < uint64(FARTHEST) and words[i - distance] == word:
            return ONE, distance
    return ZERO, ZERO


@helper
def _byte_of(word: int, place: int) -> int:
    return (word >> uint64(8 * place)) & uint64(255)


@helper
def _count_symbols(words: PerItem, recent: Lookup, counts: Lookup) -> None:
    counts[:] = 0
    for start in range(0, words.size, SAMPLE_SPACING):
        i = uint64(start)
        while i < uint64(min(start + SAMPLE, words.size)):
            length, distance = _match(words, i, recent)
            if length:
                counts[_LENGTHS[length, 0]] += 1
                counts[_DISTANCES[distance, 0]] += 1
            else:
                for place in range(8):
                    counts[_byte_of(words[i], place)] += 1
            i += max(length, ONE)


@helper
def _choose_bits(counts: Lookup, bits: Lookup) -> None:
    """Shannon's lengths, shortened where that gains most until the code is complete, which needs no sorting."""
    spare = 1 << LONGEST_CODE  # How many of the longest codes are still free.
    # Every symbol is taken to occur this often at least, so that none gets too long a code.
    floor = 2 * counts.sum() // spare + 1
    total = 0
    for symbol in range(counts.size):
        counts[symbol] += floor
        total += counts[symbol]
    for symbol in range(counts.size):
        length = 1
        while (counts[symbol] << length) < total:
            length += 1
        bits[symbol] = length
        spare -= 1 << (LONGEST_CODE - length)
    sixteenths = 31
    while spare:
        for symbol in range(counts.size):
            length = np.int64(bits[symbol])
            cost = 1 << (LONGEST_CODE - length)
            gains_enough = ((16 * counts[symbol]) << length) >= sixteenths * total
            if length > 1 and gains_enough and cost <= spare:
                bits[symbol] = length - 1
                spare -= cost
        sixteenths -= 1


@helper
def _reversed(code: int, length: int) -> int:
    mirrored = 0
    for bit in range(length):
        mirrored = 2 * mirrored + ((code >> bit) & 1)
    return mirrored


@helper
def _make_codes(counts: Lookup, codes: Lookup, bits: Lookup) -> None:
    """The canonical Huffman code: in order of length, and then of symbol."""
    _choose_bits(counts, bits)
    code = 0
    for length in range(1, LONGEST_CODE + 1):
        for symbol in range(counts.size):
            if bits[symbol] == length:
                codes[symbol] = _reversed(code, length)
                code += 1
        code *= 2


@helper
def _put(out: PerItem, cursor: Cursor, value: int, bits: int) -> Cursor:
    at, pending, used = cursor
    pending |= uint64(value) << used
    out[at] = pending
    total = used + uint64(bits)
    left_over = (uint64(value) >> ONE) >> (uint64(63) - used)  # In two shifts, since one by 64 is undefined.
    pending = left_over if total >= uint64(64) else pending
    return at + (total >> uint64(6)), pending, total & uint64(63)


@helper
def _four_literals(codes: Lookup, bits: Lookup, word: int) -> tuple[int, int]:
    value = count = ZERO
    for place in range(4):
        byte = _byte_of(word, place)
        value |= codes[byte] << count
        count += bits[byte]
    return value, count


@helper
def _with_extra_bits(codes: Lookup, bits: Lookup, symbols: Lookup, words: int) -> tuple[int, int]:
    symbol = symbols[words, 0]
    return codes[symbol] | (symbols[words, 1] << bits[symbol]), bits[symbol] + symbols[words, 2]


@helper
def _put_headers(out: PerItem, cursor: Cursor, bits: Lookup) -> Cursor:
    cursor = _put(out, cursor, _HEADERS, _HEADER_BITS)
    # Each code's length is spelt in four bits. The first three length codes, which abbreviate, are not used.
    for length_code in range(_LENGTH_CODES):
        cursor = _put(out, cursor, 0 if length_code < 3 else 4, 3)
    for symbol in range(LITERALS + DISTANCES):
        cursor = _put(out, cursor, _reversed(np.int64(bits[symbol]), 4), 4)
    return cursor


@helper
def _put_words(out: PerItem, cursor: Cursor, words: PerItem, work: _Workspace) -> Cursor:
    recent, _, codes, bits, small_codes, small_bits, _, _ = work
    for byte in range(256):
        small_codes[byte], small_bits[byte] = _four_literals(codes, bits, uint64(byte))
    zeros_are_short = bits[0] <= 5  # Then two small UInt32 counts fit one write.
    i = ZERO
    while i < uint64(words.size):
        word = words[i]
        length, distance = _match(words, i, recent)
        if length:
            first, first_bits = _with_extra_bits(codes, bits, _LENGTHS, length)
            second, second_bits = _with_extra_bits(codes, bits, _DISTANCES, distance)
            cursor = _put(out, cursor, first | (second << first_bits), first_bits + second_bits)
            i += length
            continue
        if word & _NOT_TWO_SMALL_COUNTS or not zeros_are_short:
            first, first_bits = _four_literals(codes, bits, word)
            second, second_bits = _four_literals(codes, bits, word >> uint64(32))
            cursor = _put(out, cursor, first, first_bits)
            cursor = _put(out, cursor, second, second_bits)
        else:
            low, high = word & uint64(255), word >> uint64(32)
            both = small_codes[low] | (small_codes[high] << small_bits[low])
            cursor = _put(out, cursor, both, small_bits[low] + small_bits[high])
        i += ONE
    return _put(out, cursor, codes[END_OF_BLOCK], bits[END_OF_BLOCK])


@helper
def _add_row(row: Bytes, sums: PerItem, sums_of_sums: PerItem) -> None:
    for i in range(sums.size):
        total = np.uint32(sums[i] + row[i])
        sums[i] = total
        sums_of_sums[i] += total


@helper
def _adler32(data: Bytes, sums: PerItem, sums_of_sums: PerItem) -> int:
    """Most significant byte first. Column by column, it needs only additions, which vectorise."""
    sums[:] = 0
    sums_of_sums[:] = 0
    for start in range(0, data.size, sums.size):
        _add_row(data[start:], sums, sums_of_sums)
    low = 1
    high = data.size
    for i in range(sums.size):
        low += sums[i]
        high += sums.size * np.int64(sums_of_sums[i]) - i * np.int64(sums[i])
    low %= _ADLER_MODULUS
    high %= _ADLER_MODULUS
    return (high >> 8) | (high & 255) << 8 | (low >> 8) << 16 | (low & 255) << 24


@kernel
def _compress(
    words_of_blocks: Lookup,
    bytes_of_blocks: Lookup,
    recent: Lookup,
    counts: Lookup,
    tables: Lookup,
    checksum_rows: Lookup,
    out: PerItem,
    sizes: PerItem,
) -> int:
    """Each block becomes a zlib stream that starts at a whole word of ``out``. Returns the words used."""
    work = _Workspace(recent, counts, tables[0], tables[1], tables[2], tables[3], checksum_rows[0], checksum_rows[1])
    start = ZERO
    for block in range(len(words_of_blocks)):
        words = words_of_blocks[block]
        _count_symbols(words, work.recent, work.counts)
        _make_codes(work.counts[:LITERALS], work.codes[:LITERALS], work.bits[:LITERALS])
        _make_codes(work.counts[LITERALS:], work.codes[LITERALS:], work.bits[LITERALS:])

        cursor = _put_headers(out, (start, ZERO, ZERO), work.bits)
        cursor = _put_words(out, cursor, words, work)
        to_whole_byte = (uint64(64) - cursor[2]) & uint64(7)
        cursor = _put(out, cursor, 0, to_whole_byte)
        checksum = _adler32(bytes_of_blocks[block], work.sums, work.sums_of_sums)
        at, pending, used = _put(out, cursor, checksum, 32)

        out[at] = pending
        sizes[block] = 8 * np.int64(at - start) + np.int64(used) // 8
        start = at + uint64(used > 0)
    return np.int64(start)


def compressed(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The streams of contiguous blocks, each padded to a multiple of 8 bytes; and their sizes."""
    as_bytes = blocks.reshape(len(blocks), -1).view(np.uint8)
    recent = np.zeros(2**HASH_BITS if blocks.itemsize == 8 else 0, np.uint32)
    counts = np.empty(LITERALS + DISTANCES, np.int64)
    code_tables = np.empty((4, counts.size), uint64)
    checksum_rows = np.empty((2, min(1024, as_bytes.shape[1])), np.uint32)
    # No byte takes more than two, and the headers fit in 32 words.
    out = np.empty(as_bytes.size // 4 + 32 * len(blocks), uint64)
    sizes = np.empty(len(blocks), np.int64)
    used = _compress(as_bytes.view(uint64), as_bytes, recent, counts, code_tables, checksum_rows, out, sizes)
    return out[:used].view(np.uint8).copy(), sizes
