/* Moving tables and counters between the core and a flash slot. SPDX-License-Identifier: BSD-2-Clause */
#include "unmura_private.h"

enum { MEMORY_SLOT_BYTES = 8, WINDOW_SLOTS = 16, MAX_COLOURS = 4 };

void um_seek(um_stream *stream, unsigned slot, uint32_t offset)
{
    stream->slot = slot;
    stream->offset = offset;
    stream->crc = 0;
    stream->has_page = false;
    stream->result = UNMURA_OK;
}

static void read_page(um_stream *in)
{
    const unmura_storage *storage = in->storage;
    uint32_t start = in->offset - in->offset % UNMURA_PAGE_BYTES, left = storage->slot_bytes - start;
    size_t size = left < UNMURA_PAGE_BYTES ? (size_t)left : UNMURA_PAGE_BYTES;
    if (storage->read(storage->context, in->slot, start, in->page, size)) in->result = UNMURA_ERROR_STORAGE;
    in->has_page = true;
}

uint64_t um_get(um_stream *in, unsigned bytes)
{
    uint64_t value = 0;
    for (unsigned n = 0; n < bytes; n++, in->offset++) {
        uint32_t at = in->offset % UNMURA_PAGE_BYTES;
        if (in->result == UNMURA_OK && (at == 0 || !in->has_page)) read_page(in);
        if (in->result != UNMURA_OK) continue;
        in->crc = unmura_crc32(in->crc, &in->page[at], 1);
        value |= (uint64_t)in->page[at] << 8 * n;
    }
    return value;
}

void um_put(um_stream *out, uint64_t value, unsigned bytes)
{
    const unmura_storage *storage = out->storage;
    for (unsigned n = 0; n < bytes; n++, out->offset++) {
        uint32_t at = out->offset % UNMURA_PAGE_BYTES;
        out->page[at] = (uint8_t)(value >> 8 * n);
        out->crc = unmura_crc32(out->crc, &out->page[at], 1);
        if (at == UNMURA_PAGE_BYTES - 1 && out->result == UNMURA_OK &&
            storage->write(storage->context, out->slot, out->offset - at, out->page, UNMURA_PAGE_BYTES))
            out->result = UNMURA_ERROR_STORAGE;
    }
}

unmura_result um_seal(um_stream *out)
{
    um_put(out, out->crc, UM_CRC_BYTES);
    while (out->offset % UNMURA_PAGE_BYTES) um_put(out, 0xff, 1);
    return out->result;
}

bool um_ends_whole(um_stream *in, uint32_t bytes)
{
    if (bytes < in->offset + UM_CRC_BYTES || bytes > in->storage->slot_bytes) return false;
    while (in->offset < bytes - UM_CRC_BYTES && in->result == UNMURA_OK) um_get(in, 1);
    uint32_t crc = in->crc;
    return um_get(in, UM_CRC_BYTES) == crc && in->result == UNMURA_OK;
}

static unmura_result read_entry(const unmura_device *device, unsigned bytes, uint64_t *entry)
{
    uint32_t low, high = 0;
    UM_TRY(unmura_read(device, UM_REG_TABLE_DATA, &low));
    if (bytes > 4) UM_TRY(unmura_read(device, UM_REG_TABLE_DATA, &high));
    *entry = low | (uint64_t)high << 32;
    return UNMURA_OK;
}

static unmura_result write_entry(const unmura_device *device, unsigned bytes, uint64_t entry)
{
    UM_TRY(unmura_write(device, UM_REG_TABLE_DATA, (uint32_t)entry));
    return bytes > 4 ? unmura_write(device, UM_REG_TABLE_DATA, (uint32_t)(entry >> 32)) : UNMURA_OK;
}

unmura_result um_save_table(const unmura_device *device, um_stream *out, uint32_t table, uint32_t entries,
                            unsigned bytes)
{
    UM_TRY(um_begin_table(device, table, 0));
    for (uint32_t n = 0; n < entries && out->result == UNMURA_OK; n++) {
        uint64_t entry;
        UM_TRY(read_entry(device, bytes, &entry));
        um_put(out, entry, bytes);
    }
    return um_end_table(device, out->result);
}

unmura_result um_restore_table(const unmura_device *device, um_stream *in, uint32_t table, uint32_t entries,
                               unsigned bytes)
{
    UM_TRY(um_begin_table(device, table, 0));
    for (uint32_t n = 0; n < entries; n++) {
        uint64_t entry = um_get(in, bytes);
        UM_TRY(in->result);
        UM_TRY(write_entry(device, bytes, entry));
    }
    return um_end_table(device, UNMURA_OK);
}

/* A walk over every slot of the counters, in order. External ones go through a small window. */
typedef struct walk {
    const unmura_device *device;
    const unmura_storage *storage;
    const um_counters *counters;
    uint32_t slot, slots;
    uint8_t window[WINDOW_SLOTS * MEMORY_SLOT_BYTES];
} walk;

static unmura_result begin_walk(walk *at, const unmura_device *device, const um_stream *stream,
                                const um_counters *counters)
{
    at->device = device;
    at->storage = stream->storage;
    at->counters = counters;
    at->slot = 0;
    at->slots = counters->rows * counters->per_row;
    return counters->external ? UNMURA_OK : um_begin_table(device, UM_TABLE_AGEING_COUNTS, 0);
}

static unmura_result end_walk(const walk *at)
{
    return at->counters->external ? UNMURA_OK : um_end_table(at->device, UNMURA_OK);
}

static unmura_result read_slot(walk *at, uint64_t *count)
{
    uint32_t in_window = at->slot % WINDOW_SLOTS, left = at->slots - at->slot;
    if (!at->counters->external) return read_entry(at->device, UM_COUNT_BYTES, count);
    if (in_window == 0) {
        uint32_t address = at->counters->address + at->slot * MEMORY_SLOT_BYTES;
        size_t size = (size_t)(left < WINDOW_SLOTS ? left : WINDOW_SLOTS) * MEMORY_SLOT_BYTES;
        if (at->storage->read_memory(at->storage->context, address, at->window, size)) return UNMURA_ERROR_STORAGE;
    }
    const uint8_t *bytes = at->window + in_window * MEMORY_SLOT_BYTES;
    *count = um_word_at(bytes) | (uint64_t)um_word_at(bytes + 4) << 32;
    return UNMURA_OK;
}

static unmura_result write_slot(walk *at, uint64_t count)
{
    uint32_t in_window = at->slot % WINDOW_SLOTS;
    if (!at->counters->external) return write_entry(at->device, UM_COUNT_BYTES, count);
    for (unsigned n = 0; n < MEMORY_SLOT_BYTES; n++)
        at->window[in_window * MEMORY_SLOT_BYTES + n] = (uint8_t)(count >> 8 * n);
    if (in_window < WINDOW_SLOTS - 1 && at->slot < at->slots - 1) return UNMURA_OK;
    uint32_t address = at->counters->address + (at->slot - in_window) * MEMORY_SLOT_BYTES;
    size_t size = (size_t)(in_window + 1) * MEMORY_SLOT_BYTES;
    return at->storage->write_memory(at->storage->context, address, at->window, size) ? UNMURA_ERROR_STORAGE
                                                                                       : UNMURA_OK;
}

/* A checkpoint holds each cell once. The core may hold copies of it, and padding. */
typedef enum slot_use { FIRST_COPY, LATER_COPY, PADDING } slot_use;

static slot_use use_of(const walk *at, uint32_t *colour)
{
    const um_counters *counters = at->counters;
    uint32_t in_row = at->slot % counters->per_row, stored_cell = in_row / counters->per_cell;
    *colour = in_row % counters->per_cell;
    if (*colour >= at->device->colours || stored_cell / counters->repeat >= counters->columns) return PADDING;
    return stored_cell % counters->repeat ? LATER_COPY : FIRST_COPY;
}

unmura_result um_save_counters(const unmura_device *device, um_stream *out, const um_counters *counters)
{
    walk at;
    UM_TRY(begin_walk(&at, device, out, counters));
    for (; at.slot < at.slots; at.slot++) {
        uint64_t count;
        uint32_t colour;
        UM_TRY(read_slot(&at, &count));
        if (use_of(&at, &colour) == FIRST_COPY) um_put(out, count, UM_COUNT_BYTES);
        UM_TRY(out->result);
    }
    return end_walk(&at);
}

unmura_result um_restore_counters(const unmura_device *device, um_stream *in, const um_counters *counters)
{
    walk at;
    uint64_t cell[MAX_COLOURS] = {0};
    UM_TRY(begin_walk(&at, device, in, counters));
    for (; at.slot < at.slots; at.slot++) {
        uint32_t colour;
        slot_use use = use_of(&at, &colour);
        if (use == FIRST_COPY) cell[colour] = um_get(in, UM_COUNT_BYTES);
        UM_TRY(in->result);
        UM_TRY(write_slot(&at, use == PADDING ? 0 : cell[colour]));
    }
    return end_walk(&at);
}
