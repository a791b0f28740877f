/* What the driver's files share. SPDX-License-Identifier: BSD-2-Clause */
#ifndef UM_PRIVATE_H
#define UM_PRIVATE_H

#include "unmura.h"
#include "unmura_map.h"

/* A field, by its mask. */
#define UM_LOWEST_BIT(mask) ((mask) & (~(mask) + 1u))
#define UM_GET(word, mask) (((word) & (mask)) / UM_LOWEST_BIT(mask))
#define UM_PUT(value, mask) ((uint32_t)(value) * UM_LOWEST_BIT(mask) & (mask))

#define UM_TRY(call)                                \
    do {                                            \
        unmura_result tried_ = (call);              \
        if (tried_ != UNMURA_OK) return tried_;     \
    } while (0)

static inline uint32_t um_word_at(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static inline void um_pause(const unmura_device *device)
{
    if (device->bus.pause) device->bus.pause(device->bus.context);
}

/* Polls until a register's bits under `mask` equal `wanted`. */
unmura_result um_wait(const unmura_device *device, uint32_t offset, uint32_t mask, uint32_t wanted);

/* Changes only the bits under `mask`. */
unmura_result um_modify(const unmura_device *device, uint32_t offset, uint32_t mask, uint32_t bits);

/* Accesses to table_data go between these two. Many processors never see a bus error, so um_end_table()
 * looks for the core's own note of a refusal. It passes on `so_far`, the result of the accesses. */
unmura_result um_begin_table(const unmura_device *device, uint32_t table, uint32_t first);
unmura_result um_end_table(const unmura_device *device, unmura_result so_far);

#endif
