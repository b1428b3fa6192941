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
SAMPLE, SAMPLE_SPACING = 64, 2122  # In words. The codes are fitted to these samples,
BLOCKS_PER_FIT = 4  # from this many blocks at a time.
HASH_BITS = 12
HASH_FACTOR = uint64(0x9E3779B97F4A7C15)
ZERO = uint64(0)  # Numba compares an unsigned number with a signed one as floats.
ONE = uint64(1)
_PAIR = uint64(0xFFFF)
_NOT_TWO_SMALL_COUNTS = uint64(0xFFFF0000FFFF0000)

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
    """List for each length or distance in words: its symbol, its extra bits and how many those are."""
    starts = lowest + np.cumsum([0, *(2**bits for bits in extra_bits)])
    in_bytes = 8 * np.arange(words + 1).clip(1)
    symbol = np.searchsorted(starts, in_bytes, "right") - 1
    return np.column_stack([first + symbol, in_bytes - starts[symbol], np.array(extra_bits)[symbol]]).astype(uint64)


_LENGTHS = _symbols(257, 3, [max(n // 4 - 1, 0) for n in range(28)], LONGEST_RUN)
_DISTANCES = _symbols(LITERALS, 1, [max(n // 2 - 1, 0) for n in range(DISTANCES)], FARTHEST)


class _Buffers(NamedTuple):
    recent: Lookup  # By its hash, where a word was last seen. Empty if only runs are looked for.
    counts: Lookup  # Of each symbol.
    codes: Lookup
    bits: Lookup
    pair_codes: Lookup  # For every two literals.
    pair_bits: Lookup
    sums: PerItem  # For the checksum.
    sums_of_sums: PerItem


@helper
def _match(words: PerItem, i: int, recent: Lookup) -> tuple[int, int]:
    """Find the length and the distance of a repeat that starts at a word. The length is 0 if there is none."""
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
    """Choose Shannon's lengths, and shorten them where that gains most until the code is complete.

    That needs no sort.
    """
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
    """Make the canonical Huffman code: in order of length, and then of symbol."""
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
def _pair_with(codes: Lookup, bits: Lookup, second: int, pair_codes: Lookup, pair_bits: Lookup) -> None:
    second_code = codes[second]
    second_bits = bits[second]
    for first in range(256):
        pair_codes[first] = codes[first] | (second_code << bits[first])
        pair_bits[first] = bits[first] + second_bits


@helper
def _fit_codes(words_of_blocks: Lookup, work: _Buffers) -> None:
    recent, counts, codes, bits, pair_codes, pair_bits, _, _ = work
    counts[:] = 0
    for block in range(len(words_of_blocks)):
        _count_symbols(words_of_blocks[block], recent, counts)
    _make_codes(counts[:LITERALS], codes[:LITERALS], bits[:LITERALS])
    _make_codes(counts[LITERALS:], codes[LITERALS:], bits[LITERALS:])
    for second in range(256):
        _pair_with(codes, bits, second, pair_codes[256 * second :], pair_bits[256 * second :])


@helper
def _four_literals(pair_codes: Lookup, pair_bits: Lookup, word: int) -> tuple[int, int]:
    low = word & _PAIR
    high = (word >> uint64(16)) & _PAIR
    low_bits = uint64(pair_bits[low])
    return uint64(pair_codes[low]) | (uint64(pair_codes[high]) << low_bits), low_bits + uint64(pair_bits[high])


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
def _put_words(out: PerItem, cursor: Cursor, words: PerItem, work: _Buffers) -> Cursor:
    recent, _, codes, bits, pair_codes, pair_bits, _, _ = work
    zeros_code = uint64(pair_codes[0])
    zeros_bits = uint64(pair_bits[0])
    zeros_are_short = zeros_bits <= uint64(32 - 2 * LONGEST_CODE)  # Then two small counts fit one write.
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
            first, first_bits = _four_literals(pair_codes, pair_bits, word)
            second, second_bits = _four_literals(pair_codes, pair_bits, word >> uint64(32))
            cursor = _put(out, cursor, first, first_bits)
            cursor = _put(out, cursor, second, second_bits)
        else:
            low, high = word & _PAIR, word >> uint64(32)
            first = pair_codes[low] | (zeros_code << uint64(pair_bits[low]))
            second = pair_codes[high] | (zeros_code << uint64(pair_bits[high]))
            first_bits = uint64(pair_bits[low]) + zeros_bits
            cursor = _put(
                out, cursor, first | (second << first_bits), first_bits + uint64(pair_bits[high]) + zeros_bits
            )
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
    """Work out the checksum, most significant byte first. By columns it needs only additions, which vectorise."""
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


@helper
def _most_words(words: int) -> int:
    """Bound the words of a block's stream. No byte takes more than two, and the headers fit in 32 words."""
    return 2 * words + 32


@kernel
def _compress(
    words_of_blocks: Lookup,
    bytes_of_blocks: Lookup,
    recent: Lookup,
    counts: Lookup,
    tables: Lookup,
    pair_codes: Lookup,
    pair_bits: Lookup,
    checksum_rows: Lookup,
    out: PerItem,
    sizes: PerItem,
) -> tuple[int, int]:
    """Make each block a zlib stream that starts at a whole word of ``out``, while that has room for the worst.

    Returns how many blocks those are, and the words used.
    """
    work = _Buffers(recent, counts, tables[0], tables[1], pair_codes, pair_bits, checksum_rows[0], checksum_rows[1])
    start = ZERO
    for block in range(len(words_of_blocks)):
        if out.size - np.int64(start) < _most_words(words_of_blocks.shape[1]):
            return block, np.int64(start)
        if block % BLOCKS_PER_FIT == 0:
            _fit_codes(words_of_blocks[block : block + BLOCKS_PER_FIT], work)
        words = words_of_blocks[block]
        cursor = _put_headers(out, (start, ZERO, ZERO), work.bits)
        cursor = _put_words(out, cursor, words, work)
        to_whole_byte = (uint64(64) - cursor[2]) & uint64(7)
        cursor = _put(out, cursor, 0, to_whole_byte)
        checksum = _adler32(bytes_of_blocks[block], work.sums, work.sums_of_sums)
        at, pending, used = _put(out, cursor, checksum, 32)

        out[at] = pending
        sizes[block] = 8 * np.int64(at - start) + np.int64(used) // 8
        start = at + uint64(used > 0)
    return len(words_of_blocks), np.int64(start)


def compressed(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the streams of contiguous blocks, each padded to a multiple of 8 bytes; and their sizes."""
    as_bytes = blocks.reshape(len(blocks), -1).view(np.uint8)
    recent = np.zeros(2**HASH_BITS if blocks.itemsize == 8 else 0, np.uint32)
    counts = np.empty(LITERALS + DISTANCES, np.int64)
    code_tables = np.empty((2, counts.size), uint64)
    pairs = np.empty(2**16, np.uint32), np.empty(2**16, np.uint8)
    checksum_rows = np.empty((2, min(1024, as_bytes.shape[1])), np.uint32)
    words = as_bytes.view(uint64)
    # Most results shrink to less than half. The others take a second turn, and none takes memory for the worst case.
    out = np.empty(words.size // 2 + _most_words(words.shape[1]), uint64)
    sizes = np.empty(len(blocks), np.int64)
    streams = []
    done = 0
    while done < len(blocks):
        count, used = _compress(
            words[done:], as_bytes[done:], recent, counts, code_tables, *pairs, checksum_rows, out, sizes[done:]
        )
        streams.append(out[:used].view(np.uint8).copy())
        done += count
    return streams[0] if len(streams) == 1 else np.concatenate(streams), sizes
