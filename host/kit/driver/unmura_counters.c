/* The stress counters, to and from a checkpoint, one run of cells at a time. SPDX-License-Identifier: BSD-2-Clause */
#include "unmura_private.h"

enum { MEMORY_SLOT_BYTES = 8, WINDOW_SLOTS = 16, RUN_CELLS = 32 };
/* A run's header, and the most that its lowest and its highest count may be, in steps. */
enum { HEADER_BYTES = 3, BASE_BITS = 14, WIDTH_BITS = 4, MOST_WIDTH = 15, MOST_SHIFT = 35 };
#define MOST_BASE UINT64_C(8192)
#define MOST_STEPS UINT64_C(32767)
#define COUNT_BITS 48u
#define FULL_COUNT ((UINT64_C(1) << COUNT_BITS) - 1)

/* A walk over every slot of the counters, in order, through a small window. */
typedef struct walk {
    const unmura_device *device;
    const unmura_storage *storage;
    const um_counters *counters;
    uint32_t slot, slots, row_end;
    uint64_t window[WINDOW_SLOTS];
} walk;

static unmura_result begin_walk(walk *at, const unmura_device *device, const unmura_storage *storage,
                                const um_counters *counters)
{
    at->device = device;
    at->storage = storage;
    at->counters = counters;
    at->slot = 0;
    at->slots = counters->rows * counters->per_row;
    at->row_end = counters->per_row;
    return counters->external ? UNMURA_OK : um_begin_table(device, UM_TABLE_AGEING_COUNTS, 0);
}

static unmura_result end_walk(const walk *at)
{
    return at->counters->external ? UNMURA_OK : um_end_table(at->device, UNMURA_OK);
}

/* Between the processor's byte order and that of the core's memory, either way. */
static void reorder(uint64_t *counts, uint32_t length)
{
    const uint16_t one = 1;
    if (*(const uint8_t *)&one) return;
    for (uint32_t n = 0; n < length; n++) {
        const uint8_t *bytes = (const uint8_t *)&counts[n];
        counts[n] = um_word_at(bytes) | (uint64_t)um_word_at(bytes + 4) << 32;
    }
}

static unmura_result fill_window(walk *at)
{
    const unmura_storage *storage = at->storage;
    uint32_t left = at->slots - at->slot, length = left < WINDOW_SLOTS ? left : WINDOW_SLOTS;
    if (!at->counters->external) {
        for (uint32_t n = 0; n < length; n++) UM_TRY(um_read_entry(at->device, UM_COUNT_BYTES, &at->window[n]));
        return UNMURA_OK;
    }
    uint32_t address = at->counters->address + at->slot * MEMORY_SLOT_BYTES;
    if (storage->read_memory(storage->context, address, at->window, (size_t)length * MEMORY_SLOT_BYTES))
        return UNMURA_ERROR_STORAGE;
    reorder(at->window, length);
    return UNMURA_OK;
}

static unmura_result empty_window(walk *at)
{
    const unmura_storage *storage = at->storage;
    uint32_t length = (at->slot - 1) % WINDOW_SLOTS + 1;
    if (!at->counters->external) {
        for (uint32_t n = 0; n < length; n++) UM_TRY(um_write_entry(at->device, UM_COUNT_BYTES, at->window[n]));
        return UNMURA_OK;
    }
    uint32_t address = at->counters->address + (at->slot - length) * MEMORY_SLOT_BYTES;
    reorder(at->window, length);
    if (storage->write_memory(storage->context, address, at->window, (size_t)length * MEMORY_SLOT_BYTES))
        return UNMURA_ERROR_STORAGE;
    return UNMURA_OK;
}

/* A large panel has millions of slots, and its picture is black until they are restored, so these two are short. */
static inline unmura_result read_slot(walk *at, uint64_t *count)
{
    if (at->slot % WINDOW_SLOTS == 0) UM_TRY(fill_window(at));
    *count = at->window[at->slot++ % WINDOW_SLOTS] & FULL_COUNT;
    return UNMURA_OK;
}

static inline unmura_result write_slot(walk *at, uint64_t count)
{
    at->window[at->slot++ % WINDOW_SLOTS] = count;
    return at->slot % WINDOW_SLOTS && at->slot < at->slots ? UNMURA_OK : empty_window(at);
}

/* A checkpoint holds each cell once. The core may hold padding and copies of it, of which the first is read. */
static unmura_result read_cell(walk *at, uint64_t *colours)
{
    const uint32_t used = at->device->colours, slots = at->counters->repeat * at->counters->per_cell;
    uint64_t ignored;
    for (uint32_t n = 0; n < slots && at->slot < at->row_end; n++)
        UM_TRY(read_slot(at, n < used ? &colours[n] : &ignored));
    return UNMURA_OK;
}

static unmura_result write_cell(walk *at, const uint64_t *colours)
{
    const uint32_t used = at->device->colours, per_cell = at->counters->per_cell;
    for (uint32_t copy = 0; copy < at->counters->repeat && at->slot < at->row_end; copy++)
        for (uint32_t n = 0; n < per_cell; n++) UM_TRY(write_slot(at, n < used ? colours[n] : 0));
    return UNMURA_OK;
}

static unmura_result finish_row(walk *at, bool writing)
{
    uint64_t padding = 0;
    while (at->slot < at->row_end) UM_TRY(writing ? write_slot(at, padding) : read_slot(at, &padding));
    at->row_end += at->counters->per_row;
    return UNMURA_OK;
}

typedef struct run {
    uint32_t length;
    uint64_t cells[RUN_CELLS][UM_MAX_COLOURS];
} run;

static uint32_t run_length(uint32_t cells_left)
{
    return cells_left < RUN_CELLS ? cells_left : RUN_CELLS;
}

static uint32_t record_bytes(uint32_t length, uint32_t width)
{
    return HEADER_BYTES + (length * width + 7) / 8;
}

uint32_t um_most_counter_bytes(uint32_t rows, uint32_t columns, uint32_t colours)
{
    uint32_t rest = columns % RUN_CELLS, last = rest ? record_bytes(rest, MOST_WIDTH) : 0;
    return rows * colours * (columns / RUN_CELLS * record_bytes(RUN_CELLS, MOST_WIDTH) + last);
}

/* Returns the bytes that one colour of the run takes, and puts them if there is an `out`. */
static uint32_t put_run(um_stream *out, const run *each, unsigned colour, uint32_t fraction)
{
    uint64_t lowest = FULL_COUNT, highest = 0;
    uint32_t shift = 0, width = 0, pending = 0, bits = 0;
    for (uint32_t n = 0; n < each->length; n++) {
        uint64_t count = each->cells[n][colour];
        if (count < lowest) lowest = count;
        if (count > highest) highest = count;
    }
    for (uint64_t low = MOST_BASE, high = MOST_STEPS; lowest > low || highest > high; low *= 2, high *= 2) shift++;
    uint64_t lift = (uint64_t)fraction << (COUNT_BITS - 32) >> (COUNT_BITS - shift);
    uint32_t base = (uint32_t)((lowest + lift) >> shift), span = (uint32_t)((highest + lift) >> shift) - base;
    while (span >> width) width++;
    if (!out) return record_bytes(each->length, width);

    um_put(out, base | width << BASE_BITS | shift << (BASE_BITS + WIDTH_BITS), HEADER_BYTES);
    for (uint32_t n = 0; n < each->length; n++) {
        pending |= ((uint32_t)((each->cells[n][colour] + lift) >> shift) - base) << bits;
        for (bits += width; bits >= 8; bits -= 8, pending >>= 8) um_put_byte(out, (uint8_t)pending);
    }
    if (bits) um_put(out, pending, 1);
    return record_bytes(each->length, width);
}

static unmura_result get_run(um_stream *in, run *each, unsigned colour)
{
    uint32_t header = (uint32_t)um_get(in, HEADER_BYTES), pending = 0, bits = 0;
    uint32_t base = header & ((UINT32_C(1) << BASE_BITS) - 1), width = header >> BASE_BITS & MOST_WIDTH;
    uint32_t shift = header >> (BASE_BITS + WIDTH_BITS);
    if (shift > MOST_SHIFT) return UNMURA_ERROR_DAMAGED;
    for (uint32_t n = 0; n < each->length; n++, bits -= width, pending >>= width) {
        for (; bits < width; bits += 8) pending |= (uint32_t)um_get_byte(in) << bits;
        uint64_t count = (uint64_t)(base + (pending & ((UINT32_C(1) << width) - 1))) << shift;
        each->cells[n][colour] = count < FULL_COUNT ? count : FULL_COUNT;
    }
    return in->result;
}

unmura_result um_save_counters(const unmura_device *device, const unmura_storage *storage, um_stream *out,
                               const um_counters *counters, uint32_t fraction, uint32_t *bytes)
{
    walk at;
    run each;
    *bytes = 0;
    UM_TRY(begin_walk(&at, device, storage, counters));
    for (uint32_t row = 0; row < counters->rows; row++) {
        for (uint32_t left = counters->columns; left; left -= each.length) {
            each.length = run_length(left);
            for (uint32_t n = 0; n < each.length; n++) UM_TRY(read_cell(&at, each.cells[n]));
            for (unsigned colour = 0; colour < device->colours; colour++)
                *bytes += put_run(out, &each, colour, fraction);
            if (out) UM_TRY(out->result);
        }
        UM_TRY(finish_row(&at, false));
    }
    return end_walk(&at);
}

static unmura_result get_cells(um_stream *in, run *each, unsigned colours, bool in_runs)
{
    for (unsigned colour = 0; colour < colours && in_runs; colour++) UM_TRY(get_run(in, each, colour));
    for (uint32_t n = 0; n < each->length && !in_runs; n++)
        for (unsigned colour = 0; colour < colours; colour++) each->cells[n][colour] = um_get(in, UM_COUNT_BYTES);
    return in->result;
}

static unmura_result restore_row(walk *at, um_stream *in, const um_saved_cells *saved)
{
    run each;
    uint32_t unfilled = at->counters->columns;
    for (uint32_t left = saved->columns; left; left -= each.length) {
        each.length = run_length(left);
        UM_TRY(get_cells(in, &each, at->device->colours, saved->in_runs));
        for (uint32_t n = 0; n < each.length; n++)
            for (uint32_t part = 0; part < saved->across && unfilled; part++, unfilled--)
                UM_TRY(write_cell(at, each.cells[n]));
    }
    return finish_row(at, true);
}

unmura_result um_restore_counters(const unmura_device *device, um_stream *in, const um_counters *counters,
                                  const um_saved_cells *saved)
{
    walk at;
    UM_TRY(begin_walk(&at, device, in->storage, counters));
    while (at.slot < at.slots) {
        uint32_t offset = in->offset, crc_before = um_crc(in);
        UM_TRY(restore_row(&at, in, saved));
        /* A row of larger cells is read again for each of the core's rows, and must read the same. */
        uint32_t crc_after = um_crc(in);
        for (uint32_t part = 1; part < saved->down && at.slot < at.slots; part++) {
            um_seek(in, in->slot, offset);
            in->crc = crc_before;
            UM_TRY(restore_row(&at, in, saved));
            if (um_crc(in) != crc_after) return UNMURA_ERROR_STORAGE;
        }
    }
    return end_walk(&at);
}
