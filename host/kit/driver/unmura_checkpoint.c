/* The wear history in two flash slots, streamed through one page. SPDX-License-Identifier: BSD-2-Clause */
#include "unmura_private.h"

#define CHECKPOINT_MAGIC UINT32_C(0x574d4e55)
#define CHECKPOINT_VERSION 1u
#define BASE_MASK UINT32_C(0xfffff000)
enum { FRAME_BYTES = 16, SHAPE_WORDS = 4, SCHEDULE_WORDS = 2 };

/* What this core's checkpoints look like, from its registers. */
typedef struct layout {
    uint32_t shape[SHAPE_WORDS];
    uint32_t state_words, learnt_words, patches, patches_at, bytes;
    um_counters counters;
} layout;

typedef struct slot_state {
    unsigned number;
    bool begun, whole;
    uint32_t sequence;
} slot_state;

static unmura_result read_layout(const unmura_device *device, layout *out)
{
    uint32_t build, cells, slots, colours = device->colours;
    um_counters *counters = &out->counters;
    if (!device->has_ageing) return UNMURA_ERROR_NOT_BUILT;
    UM_TRY(unmura_read(device, UM_REG_AGEING_BUILD, &build));
    UM_TRY(unmura_read(device, UM_REG_AGEING_CELLS, &cells));
    UM_TRY(unmura_read(device, UM_REG_AGEING_SLOTS, &slots));
    counters->external = (build & UM_AGEING_BUILD_EXTERNAL) != 0;
    counters->address = 0;
    if (counters->external) UM_TRY(unmura_read(device, UM_REG_AGEING_BASE, &counters->address));
    counters->address &= BASE_MASK;
    counters->rows = UM_GET(cells, UM_AGEING_CELLS_ROWS);
    counters->columns = UM_GET(cells, UM_AGEING_CELLS_COLUMNS);
    counters->per_row = UM_GET(slots, UM_AGEING_SLOTS_PER_ROW);
    counters->per_cell = UM_GET(slots, UM_AGEING_SLOTS_PER_CELL);
    counters->repeat = UM_GET(slots, UM_AGEING_SLOTS_REPEAT);

    uint32_t patches = UM_GET(build, UM_AGEING_BUILD_PATCHES);
    uint32_t sites = (patches + 1) * UM_GET(build, UM_AGEING_BUILD_PATCH_SUBPIXELS);
    out->shape[0] = build & ~UM_AGEING_BUILD_EXTERNAL;
    out->shape[1] = cells;
    out->shape[2] = device->width | (uint32_t)device->height << 16;
    out->shape[3] = colours;
    out->state_words = 1 + colours * (UM_CURVE_WORDS + sites + 3 * patches);
    out->learnt_words = colours * UM_LEARNT_POINTS * 3;
    out->patches = colours * patches;
    out->patches_at = FRAME_BYTES + 4 * (SHAPE_WORDS + SCHEDULE_WORDS + out->state_words + out->learnt_words);
    out->bytes = out->patches_at + UM_COUNT_BYTES * (out->patches + counters->rows * counters->columns * colours) +
                 UM_CRC_BYTES;
    return UNMURA_OK;
}

unmura_result unmura_slot_bytes(const unmura_device *device, uint32_t *bytes)
{
    layout form;
    UM_TRY(read_layout(device, &form));
    *bytes = um_whole_pages(form.bytes);
    return UNMURA_OK;
}

/* A whole checkpoint that this core cannot take is an error, so that nobody writes over it. */
static unmura_result examine(um_stream *in, const layout *form, unsigned number, slot_state *slot)
{
    bool fits = true;
    um_seek(in, number, 0);
    slot->number = number;
    slot->whole = false;
    slot->begun = um_get(in, 4) == CHECKPOINT_MAGIC;
    uint32_t version = (uint32_t)um_get(in, 4);
    slot->sequence = (uint32_t)um_get(in, 4);
    uint32_t bytes = (uint32_t)um_get(in, 4);
    if (!slot->begun) return in->result;
    for (unsigned n = 0; n < SHAPE_WORDS && bytes == form->bytes; n++) fits &= um_get(in, 4) == form->shape[n];
    slot->whole = um_ends_whole(in, bytes);
    if (!slot->whole) return in->result;
    if (version != CHECKPOINT_VERSION) return UNMURA_ERROR_VERSION;
    return fits && bytes == form->bytes ? UNMURA_OK : UNMURA_ERROR_OTHER_CORE;
}

/* Without a whole checkpoint, `newest` is slot 1. */
static unmura_result survey(const unmura_device *device, um_stream *stream, layout *form, slot_state *newest)
{
    const unmura_storage *storage = stream->storage;
    slot_state first;
    UM_TRY(read_layout(device, form));
    if (!storage || !storage->read || !storage->write || !storage->erase ||
        storage->slot_bytes < um_whole_pages(form->bytes) ||
        (form->counters.external && (!storage->read_memory || !storage->write_memory)))
        return UNMURA_ERROR_ARGUMENT;
    UM_TRY(examine(stream, form, 0, &first));
    UM_TRY(examine(stream, form, 1, newest));
    bool second_is_later = newest->whole && (uint32_t)(newest->sequence - first.sequence) < UINT32_C(1) << 31;
    if (first.whole && !second_is_later) *newest = first;
    return UNMURA_OK;
}

/* Counts only grow, so a lower one means that the checkpoint was never restored. */
static unmura_result check_not_younger(const unmura_device *device, um_stream *in, const layout *form,
                                       unsigned slot)
{
    um_seek(in, slot, form->patches_at);
    for (uint32_t patch = 0; patch < form->patches; patch++) {
        uint32_t words[2];
        uint64_t saved = um_get(in, UM_COUNT_BYTES);
        UM_TRY(in->result);
        UM_TRY(unmura_read_table(device, UM_TABLE_AGEING_PATCH_COUNTS, patch, words, 2));
        if ((words[0] | (uint64_t)words[1] << 32) < saved) return UNMURA_ERROR_YOUNGER;
    }
    return UNMURA_OK;
}

static unmura_result write_history(const unmura_device *device, um_stream *out, const layout *form,
                                   uint32_t sequence)
{
    um_put(out, CHECKPOINT_MAGIC, 4);
    um_put(out, CHECKPOINT_VERSION, 4);
    um_put(out, sequence, 4);
    um_put(out, form->bytes, 4);
    for (unsigned n = 0; n < SHAPE_WORDS; n++) um_put(out, form->shape[n], 4);
    UM_TRY(um_save_table(device, out, UM_TABLE_AGEING_SCHEDULE, SCHEDULE_WORDS, 4));
    UM_TRY(um_save_table(device, out, UM_TABLE_AGEING_STATE, form->state_words, 4));
    UM_TRY(um_save_table(device, out, UM_TABLE_AGEING_LEARNT, form->learnt_words, 4));
    UM_TRY(um_save_table(device, out, UM_TABLE_AGEING_PATCH_COUNTS, form->patches, UM_COUNT_BYTES));
    UM_TRY(um_save_counters(device, out, &form->counters));
    return um_seal(out);
}

/* Holds the history still: frozen if the block runs, so that compensation goes on. */
static unmura_result hold_still(const unmura_device *device, uint32_t control)
{
    uint32_t still = control & UM_AGEING_CONTROL_RUN ? UM_AGEING_STATUS_FROZEN : UM_AGEING_STATUS_STOPPED;
    UM_TRY(unmura_write(device, UM_REG_AGEING_CONTROL, control | UM_AGEING_CONTROL_FREEZE));
    return um_wait(device, UM_REG_AGEING_STATUS, still, still);
}

unmura_result unmura_save_checkpoint(const unmura_device *device, const unmura_storage *storage)
{
    um_stream stream;
    layout form;
    slot_state newest, written;
    uint32_t history, control;
    stream.storage = storage;
    UM_TRY(survey(device, &stream, &form, &newest));
    UM_TRY(unmura_read(device, UM_REG_AGEING_HISTORY, &history));
    if (!(history & UM_AGEING_HISTORY_PRESENT)) return UNMURA_ERROR_NO_HISTORY;
    if (newest.whole) UM_TRY(check_not_younger(device, &stream, &form, newest.number));

    unsigned slot = 1 - newest.number;
    uint32_t sequence = newest.whole ? newest.sequence + 1 : 0;
    if (storage->erase(storage->context, slot)) return UNMURA_ERROR_STORAGE;
    UM_TRY(unmura_read(device, UM_REG_AGEING_CONTROL, &control));
    um_seek(&stream, slot, 0);
    unmura_result result = hold_still(device, control);
    if (result == UNMURA_OK) result = write_history(device, &stream, &form, sequence);
    UM_TRY(unmura_write(device, UM_REG_AGEING_CONTROL, control));
    UM_TRY(result);
    UM_TRY(examine(&stream, &form, slot, &written));
    return written.whole && written.sequence == sequence ? UNMURA_OK : UNMURA_ERROR_STORAGE;
}

unmura_result unmura_restore_checkpoint(const unmura_device *device, const unmura_storage *storage,
                                        bool with_learnt)
{
    um_stream in;
    layout form;
    slot_state newest;
    in.storage = storage;
    UM_TRY(survey(device, &in, &form, &newest));
    /* Slot 1 is begun only once slot 0 is whole. */
    if (!newest.whole) return newest.begun ? UNMURA_ERROR_DAMAGED : UNMURA_ERROR_NO_CHECKPOINT;

    UM_TRY(unmura_stop_ageing(device));
    /* Should this fail halfway, the core has no history, and a mixture of two cannot be saved. */
    UM_TRY(unmura_write(device, UM_REG_AGEING_HISTORY, UM_AGEING_HISTORY_DISCARD));
    um_seek(&in, newest.number, 0);
    while (in.offset < FRAME_BYTES + 4 * SHAPE_WORDS) um_get(&in, 4);
    UM_TRY(um_restore_table(device, &in, UM_TABLE_AGEING_SCHEDULE, SCHEDULE_WORDS, 4));
    UM_TRY(um_restore_table(device, &in, UM_TABLE_AGEING_STATE, form.state_words, 4));
    if (with_learnt) UM_TRY(um_restore_table(device, &in, UM_TABLE_AGEING_LEARNT, form.learnt_words, 4));
    while (in.offset < form.patches_at) um_get(&in, 4);
    UM_TRY(um_restore_table(device, &in, UM_TABLE_AGEING_PATCH_COUNTS, form.patches, UM_COUNT_BYTES));
    UM_TRY(um_restore_counters(device, &in, &form.counters));
    if (!um_ends_whole(&in, form.bytes)) return UNMURA_ERROR_STORAGE;

    UM_TRY(unmura_write(device, UM_REG_AGEING_HISTORY, UM_AGEING_HISTORY_KEEP));
    unmura_result result = unmura_start_ageing(device);
    UM_TRY(unmura_write(device, UM_REG_AGEING_HISTORY, 0));
    return result;
}
