"""The inner loops of JPEG's Huffman coding (ITU-T T.81, annexes F and G), and of quantising a block again.

A block is a row of 64 coefficients in zigzag order. Bit k - 1 of its entry in `nonzero` says whether
coefficient k is set, so that no loop visits zeros. `order` lists the blocks of each coding unit of a scan,
and `slots` gives the index in the scan of each one's component. `eob_run` counts the blocks that have no more
coefficients in the scan. Kernels do not check indices, so each value from a file is tested before use as one.
"""

from typing import Any

import numpy as np

from graphfill._jit import kernel
from graphfill._jit.simd import lowest_bit
from graphfill._util.arrays import Array

# numba would keep an unsigned number unsigned, and make a float of its sum with a signed one.
_int64: Any = np.int64
_BIT_LENGTHS = np.array([value.bit_length() for value in range(256)])
_LARGEST = 16383
_RUN_OF_ZEROS = 0xF0
_LONGEST_EOB_RUN = 0x7FFF
_RESTART = -1


@kernel
def _low_bits(bit: int) -> int:
    return ~(-1 << bit)


@kernel
def _peek(words: Array, at: int) -> int:
    """The 32 bits from bit `at`."""
    word = np.uint64(at >> 5)
    return (_int64(words[word]) << 32 | _int64(words[word + np.uint64(1)])) >> (32 - (at & 31)) & 0xFFFFFFFF


@kernel
def _code(tables: Array, table: int, ahead: int) -> tuple[int, int]:
    """The next code's length, which is 0 if there is no such code, and its symbol."""
    # The last 1024 entries repeat the codes of up to ten bits, and stay in the processor's cache.
    entry = _int64(tables[table, 65536 + (ahead >> 22)]) or _int64(tables[table, ahead >> 16])
    return entry >> 8, entry & 255


@kernel
def _signed(ahead: int, length: int, size: int) -> int:
    """The number in the `size` bits after a code."""
    value = ahead >> (32 - length - size) & _low_bits(size)
    return value - (_low_bits(size) if 2 * value < 1 << size else 0)


@kernel
def decode_values(
    first: int, last: int, words: Array, starts: Array, order: Array, slots: Array, tables: Array,
    interval: int, low: int, high: int, shift: int, blocks: Array, nonzero: Array, state: Array,
) -> None:  # fmt: skip
    """Read a scan that first gives coefficients `low` to `high`. On success, `state[4]` becomes 1."""
    for part in range(first, last):
        at, end, eob_run = starts[part], starts[part + 1], 0
        for slot in range(4):
            state[slot] = 0
        for unit in range(part * interval, min((part + 1) * interval, len(order))):
            for place in range(len(slots)):
                block, slot = order[unit, place], slots[place]
                if low == 0:
                    ahead = _peek(words, at)
                    length, size = _code(tables, slot, ahead)
                    state[slot] += _signed(ahead, length, size & 15)
                    if length == 0 or size > 15 or abs(state[slot] << shift) > _LARGEST:
                        return
                    blocks[block, 0] = state[slot] << shift
                    at += length + size
                k, set_bits = max(low, 1), 0
                while k <= high and not eob_run:
                    ahead = _peek(words, at)
                    length, symbol = _code(tables, 4 + slot, ahead)
                    run, size = symbol >> 4, symbol & 15
                    at += length + size
                    k += run
                    if length == 0 or (size and (k > high or size + shift > 14)):
                        return
                    if size:
                        blocks[block, k] = _signed(ahead, length, size) << shift
                        set_bits |= 1 << (k - 1)
                    elif run < 15:
                        run = run if low else 0
                        eob_run = (1 << run) + (ahead >> (32 - length - run) & _low_bits(run))
                        at += run
                    k += 1
                if set_bits:
                    nonzero[block] |= set_bits
                eob_run = max(eob_run - 1, 0)
                if at > end:
                    return
    state[4] = 1


@kernel
def decode_refinements(
    first: int, last: int, words: Array, starts: Array, order: Array, slots: Array, tables: Array,
    interval: int, low: int, high: int, shift: int, blocks: Array, nonzero: Array, state: Array,
) -> None:  # fmt: skip
    """Read a progressive scan that adds bit `shift` to coefficients `low` to `high`."""
    band = _low_bits(high) & ~_low_bits(max(low - 1, 0))
    for part in range(first, last):
        at, end, eob_run = starts[part], starts[part + 1], 0
        for unit in range(part * interval, min((part + 1) * interval, len(order))):
            for place in range(len(slots)):
                block = order[unit, place]
                if low == 0:
                    blocks[block, 0] |= _peek(words, at) >> 31 << shift
                    at += 1
                # The band's remaining coefficients, as bits: those that are nonzero, and those that are zero.
                known, zeros = band & nonzero[block], band & ~nonzero[block]
                while known or (zeros and not eob_run):
                    passed = known
                    if not eob_run:
                        ahead = _peek(words, at)
                        length, symbol = _code(tables, 4, ahead)
                        run, size = symbol >> 4, symbol & 15
                        at += length + size
                        if size == 0 and run < 15:
                            eob_run = (1 << run) + (ahead >> (32 - length - run) & _low_bits(run))
                            at += run
                        else:
                            for _ in range(run):
                                zeros &= zeros - 1
                            passed &= (zeros & -zeros) - 1
                        if length == 0 or size > 1 or (size and not zeros):
                            return
                        if size:
                            blocks[block, lowest_bit(zeros) + 1] = _signed(ahead, length, 1) << shift
                            nonzero[block] |= zeros & -zeros
                        zeros &= zeros - 1
                    known ^= passed
                    while passed:
                        k = lowest_bit(passed) + 1
                        blocks[block, k] += (blocks[block, k] >> 15 | 1) * (_peek(words, at) >> 31 << shift)
                        at += 1
                        passed &= passed - 1
                eob_run = max(eob_run - 1, 0)
                if at > end:
                    return
    state[4] = 1


@kernel
def _bit_length(value: int) -> int:
    return _BIT_LENGTHS[value] if value < 256 else 8 + _BIT_LENGTHS[value >> 8]


@kernel
def _add_token(tokens: Array, count: int, frequencies: Array, symbol: int, bits: int) -> int:
    tokens[count] = symbol << 16 | bits
    frequencies[symbol] += 1
    return count + 1


@kernel
def _add_value(tokens: Array, count: int, frequencies: Array, symbol: int, value: int) -> int:
    size = _bit_length(abs(value))
    return _add_token(tokens, count, frequencies, symbol | size, (value - (value < 0)) & _low_bits(size))


@kernel
def _add_eob_run(tokens: Array, count: int, frequencies: Array, table: int, run: int) -> int:
    size = _bit_length(run) - 1
    return _add_token(tokens, count, frequencies, table | size << 4, run & _low_bits(size)) if run else count


@kernel
def list_symbols(
    first: int, last: int, order: Array, slots: Array, interval: int, low: int, high: int,
    blocks: Array, nonzero: Array, tokens: Array, frequencies: Array, state: Array,
) -> None:  # fmt: skip
    """List a scan's tokens, each `symbol << 16 | extra bits`, and leave their count in `state[4]`.

    Symbols come in four sets of 256: DC for the first component and for the others, then AC likewise.
    """
    band, count = _low_bits(high) & ~_low_bits(max(low - 1, 0)), 0
    longest = _LONGEST_EOB_RUN if low else 1
    for part in range(first, last):
        if part:
            tokens[count] = _RESTART
            count += 1
        eob_run = 0
        for slot in range(4):
            state[slot] = 0
        for unit in range(part * interval, min((part + 1) * interval, len(order))):
            for place in range(len(slots)):
                block, slot = order[unit, place], slots[place]
                table = 256 * min(slot, 1)
                if low == 0:
                    count = _add_value(tokens, count, frequencies, table, blocks[block, 0] - state[slot])
                    state[slot] = blocks[block, 0]
                table += 512
                left, previous = band & nonzero[block], max(low - 1, 0)
                if left:
                    count, eob_run = _add_eob_run(tokens, count, frequencies, table, eob_run), 0
                while left:
                    k = lowest_bit(left) + 1
                    run = k - previous - 1
                    while run > 15:
                        count = _add_token(tokens, count, frequencies, table | _RUN_OF_ZEROS, 0)
                        run -= 16
                    count = _add_value(tokens, count, frequencies, table | run << 4, _int64(blocks[block, k]))
                    left, previous = left & (left - 1), k
                eob_run += previous < high
                if eob_run == longest:
                    count, eob_run = _add_eob_run(tokens, count, frequencies, table, eob_run), 0
        count = _add_eob_run(tokens, count, frequencies, 512, eob_run)
    # The last part is padded to a whole byte as the others are.
    tokens[count] = _RESTART
    state[4] = count + 1


@kernel
def pack_symbols(
    first: int, last: int, tokens: Array, codes: Array, lengths: Array, coded: Array, state: Array
) -> None:
    """Write each token's Huffman code and extra bits, `lengths` in all. `state[4]` counts the bytes."""
    pending = pending_bits = at = restarts = 0
    for index in range(first, last):
        token = _int64(tokens[index])
        if token == _RESTART:
            length = -pending_bits & 7
            bits = _low_bits(length)
        else:
            length, bits = lengths[token >> 16], codes[token >> 16] | token & 0xFFFF
        pending, pending_bits = pending << length | bits, pending_bits + length
        if pending_bits >= 32 or token == _RESTART:
            while pending_bits >= 8:
                pending_bits -= 8
                byte = pending >> pending_bits & 255
                coded[at], coded[at + 1] = byte, 0
                at += 1 + (byte == 255)
        if token == _RESTART:
            coded[at], coded[at + 1] = 0xFF, 0xD0 + restarts % 8
            at, restarts = at + 2, restarts + 1
    state[4] = at - 2


@kernel
def _transform(basis: Array, work: Array) -> None:
    """work[0] becomes basis @ work[0] @ basis.T."""
    for side in range(2):
        for row in range(8):
            for column in range(8):
                total = np.float32(0)
                for k in range(8):
                    total += basis[row, k] * work[side, 8 * column + k]
                work[1 - side, 8 * row + column] = total


@kernel
def requantise(
    first: int, last: int, places: Array, tall: int, wide: int, old: Array, new: Array, mix: Array,
    steps: Array, zigzag: Array, bases: Array, limit: int, blocks: Array, nonzero: Array, work: Array,
) -> None:  # fmt: skip
    """Quantise again the blocks of one component, whose samples each cover `tall` by `wide` pixels.

    `places` holds each block's number, top and left. A sample is the mean of `mix` . (pixel, 1). Only those
    over a changed pixel are replaced: the others keep their value before rounding, clipping and upsampling.
    """
    height, width, channels = new.shape
    for index in range(first, last):
        block, top, left = places[index, 0], places[index, 1], places[index, 2]
        touched = False
        for sample in range(64):
            total, differences = np.float32(0), 0
            for down in range(tall):
                # Past the picture's edge a block repeats the last pixels, damage included.
                y = min(top + (sample >> 3) * tall + down, height - 1)
                for across in range(wide):
                    x = min(left + (sample & 7) * wide + across, width - 1)
                    for channel in range(channels):
                        total += mix[channel] * np.float32(new[y, x, channel])
                        differences |= new[y, x, channel] ^ old[y, x, channel]
            work[2, sample], work[3, sample] = total / (tall * wide) + mix[channels], differences
            touched |= differences != 0
        if not touched:
            continue
        for k in range(64):
            work[0, zigzag[k]] = blocks[block, k] * steps[k]
        _transform(bases[1], work)
        for sample in range(64):
            work[0, sample] = work[2, sample] if work[3, sample] else work[0, sample]
        _transform(bases[0], work)
        set_bits = 0
        for k in range(64):
            value = min(max(_int64(np.rint(work[0, zigzag[k]] / steps[k])), -limit - (k == 0)), limit)
            blocks[block, k] = value
            set_bits |= _int64(value != 0 and k > 0) << max(k - 1, 0)
        nonzero[block] = set_bits
