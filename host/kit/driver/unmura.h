/* The driver of an unmura core: C99, with no heap and no global state. It serves every configuration.
 * Calls on one core must not overlap. SPDX-License-Identifier: BSD-2-Clause */
#ifndef UNMURA_H
#define UNMURA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum unmura_result {
    UNMURA_OK = 0,
    UNMURA_ERROR_BUS = 1,
    UNMURA_ERROR_TIMEOUT = 2,
    UNMURA_ERROR_ARGUMENT = 3,
    UNMURA_ERROR_NO_CORE = 4,
    UNMURA_ERROR_OTHER_CORE = 5,
    UNMURA_ERROR_NOT_BUILT = 6,
    UNMURA_ERROR_DAMAGED = 7,
    UNMURA_ERROR_VERSION = 8,
    UNMURA_ERROR_BUSY = 9,
    UNMURA_ERROR_REFUSED = 10,
    UNMURA_ERROR_OTHER_CURVES = 11,
    UNMURA_ERROR_ABORTED = 12,
    UNMURA_ERROR_FIXTURE = 13,
    UNMURA_ERROR_STORAGE = 14,
    UNMURA_ERROR_NO_CHECKPOINT = 15,
    UNMURA_ERROR_NO_HISTORY = 16,
    UNMURA_ERROR_YOUNGER = 17
} unmura_result;

/* What a result means, in one sentence. */
const char *unmura_explain(unmura_result result);

/* ---- The core ---- */

typedef struct unmura_bus {
    /* One 32-bit access at a byte offset from the core's base. They return 0, unless the access failed. */
    int (*read)(void *context, uint32_t offset, uint32_t *value);
    int (*write)(void *context, uint32_t offset, uint32_t value);
    /* Called between two polls: the place to sleep or feed a watchdog. May be NULL. */
    void (*pause)(void *context);
    /* A wait gives up after this many polls. Let them last a few frames. */
    uint32_t poll_limit;
    void *context;
} unmura_bus;

/* Filled in by unmura_open(). Read it freely, and change nothing but bus.poll_limit. */
typedef struct unmura_device {
    unmura_bus bus;
    uint32_t fingerprint;
    uint16_t map_version, width, height;
    uint8_t colours, input_bits, output_bits, pixels_per_clock, latency;
    bool has_curves, has_demura, has_column, has_ageing, has_dither;
} unmura_device;

#define UNMURA_ANY_CORE 0u

/* Identifies the core, and writes nothing. `fingerprint` is NAME_FINGERPRINT or UNMURA_ANY_CORE. */
unmura_result unmura_open(unmura_device *device, const unmura_bus *bus, uint32_t fingerprint);

/* Any register, by its NAME_..._ADDR. */
unmura_result unmura_read(const unmura_device *device, uint32_t offset, uint32_t *value);
unmura_result unmura_write(const unmura_device *device, uint32_t offset, uint32_t value);

/* Waits until every written setting has taken effect, which happens between two frames. */
unmura_result unmura_wait_applied(const unmura_device *device);

/* Holds the picture black, with no wear counted, or lets it show. It waits until the frame in progress has ended.
 * A core built with `start_blanked` also blanks itself until a program is loaded and ageing runs. */
unmura_result unmura_blank(const unmura_device *device, bool on);

#define UNMURA_FULL_LIGHT 10000u

/* Dims the panel from the next frame on, in light: 5000 is half of what the calibration gives. It lasts through
 * loads and switches, until a reset. The second call takes one value for each colour, red first. */
unmura_result unmura_set_brightness(const unmura_device *device, uint16_t light);
unmura_result unmura_set_colour_brightness(const unmura_device *device, const uint16_t *light);

/* `count` words of the table NAME_..._NUMBER, from entry `first` on. A table in use refuses writes. */
unmura_result unmura_read_table(const unmura_device *device, uint8_t table, uint32_t first, uint32_t *words,
                                size_t count);
unmura_result unmura_write_table(const unmura_device *device, uint8_t table, uint32_t first,
                                 const uint32_t *words, size_t count);

/* The words are the registers of the same names, for NAME_regs.h's masks. A block that is not built gives 0. */
typedef struct unmura_status {
    bool pending, in_frame;
    uint16_t frame_count;
    uint32_t bypass, column_status, ageing_status;
    uint32_t core_events, curves_events, column_events, ageing_events;
} unmura_status;

unmura_result unmura_read_status(const unmura_device *device, unmura_status *status);

/* Clears the events that are set in `seen`, and so loses none that came since. */
unmura_result unmura_clear_events(const unmura_device *device, const unmura_status *seen);

/* ---- Programs: program.blob, or the array NAME_program, from `unmura export` ---- */

/* The external table that goes with a program, demura.bin. `bytes` is 0 if there is none. */
typedef struct unmura_image {
    uint32_t address, bytes, crc32;
} unmura_image;

/* Checks a program, and says which image it needs. `size` may be more than the program's. */
unmura_result unmura_program_image(const void *program, size_t size, unmura_image *image);

/* zlib's CRC-32. Start with 0, and pass the result on to continue.
 * It is small rather than quick. To use your own, define this function, and compile with -DUNMURA_OWN_CRC32. */
uint32_t unmura_crc32(uint32_t crc, const void *data, size_t size);

/* Loads a program and starts it, out of reset or under running video, which meanwhile passes uncorrected.
 * Its image must be in memory already. A program that is damaged or for another core changes nothing. */
unmura_result unmura_load(const unmura_device *device, const void *program, size_t size);

/* The same, but ageing stays stopped, ready for unmura_restore_checkpoint() or unmura_start_ageing(). */
unmura_result unmura_load_stopped(const unmura_device *device, const void *program, size_t size);

/* Moves to another program's external table, whose image is at `address`, between two frames: no frame is
 * uncorrected or mixed. Its curves must be those in use. After UNMURA_OK the old image may be overwritten. */
unmura_result unmura_switch_table(const unmura_device *device, const void *program, size_t size,
                                  uint32_t address);

/* ---- Dither ---- */

typedef enum unmura_dither {
    UNMURA_DITHER_OFF,      /* drives are rounded to whole codes */
    UNMURA_DITHER_TEMPORAL, /* the pattern changes with every frame */
    UNMURA_DITHER_SPATIAL   /* the pattern stands still */
} unmura_dither;

/* Changes the dither between two frames, and waits for that. Loading a program sets it as it was exported. */
unmura_result unmura_set_dither(const unmura_device *device, unmura_dither mode);

/* ---- Flash ---- */

#define UNMURA_PAGE_BYTES 256u

/* Numbered slots of flash that share no erase block. Every callback returns 0, unless it failed. */
typedef struct unmura_storage {
    int (*erase)(void *context, unsigned slot);
    /* After an erase, whole pages of UNMURA_PAGE_BYTES are written in order, each once. */
    int (*write)(void *context, unsigned slot, uint32_t offset, const void *data, size_t size);
    /* A page that is blank, or whose write was cut short, is no failure: give any bytes for it. */
    int (*read)(void *context, unsigned slot, uint32_t offset, void *data, size_t size);
    /* External memory, at addresses as the core sees them, past any cache. Only for external counters. */
    int (*read_memory)(void *context, uint32_t address, void *data, size_t size);
    int (*write_memory)(void *context, uint32_t address, const void *data, size_t size);
    uint32_t slot_bytes;
    void *context;
} unmura_storage;

/* ---- Column calibration ---- */

typedef struct unmura_columns {
    uint16_t finished, defects;
    /* The column flagged last, and its state as in column_defect. All 0 if there is none. */
    uint16_t defect_x;
    uint8_t defect_colour, defect_state;
} unmura_columns;

/* Starts a self-calibration, with the options that the column registers hold. */
unmura_result unmura_start_columns(const unmura_device *device);

/* UNMURA_ERROR_BUSY while it runs, and then how it ended. `progress` may be NULL. */
unmura_result unmura_poll_columns(const unmura_device *device, unmura_columns *progress);

/* How many of the defects are results that might have made a column worse. Such a column keeps what it had. */
unmura_result unmura_rejected_columns(const unmura_device *device, uint32_t *count);

/* Opens every test switch. Finished columns are kept. */
unmura_result unmura_abort_columns(const unmura_device *device);

/* Starts, and polls up to `poll_limit` times; then it aborts. It clears the events of the ending. */
unmura_result unmura_calibrate_columns(const unmura_device *device, uint32_t poll_limit,
                                       unmura_columns *progress);

/* The least that a slot must hold for the column table. */
unmura_result unmura_column_slot_bytes(const unmura_device *device, uint32_t *bytes);

/* Saves the column table while video goes on. With ageing, slots 0 and 1 are refused: they are the checkpoints'. */
unmura_result unmura_save_columns(const unmura_device *device, const unmura_storage *storage, unsigned slot);

/* Loads it back. A slot that is blank, damaged or another core's changes nothing. */
unmura_result unmura_restore_columns(const unmura_device *device, const unmura_storage *storage, unsigned slot);

/* ---- Ageing ---- */

/* Both wait until it is so. Without a history, counting starts from zero. Stopping keeps the history. */
unmura_result unmura_start_ageing(const unmura_device *device);
unmura_result unmura_stop_ageing(const unmura_device *device);

/* In tenths of a degree Celsius, from -600 to 1500. */
typedef struct unmura_temperatures {
    /* Readings that lie evenly from corner to corner of the picture, row by row. One is enough. */
    const int16_t *picture;
    uint8_t columns, rows;
    int16_t strip;
    /* The activation energy of the panel's wear, up to 2000 meV. 0 stands for 300. */
    uint16_t activation_mev;
} unmura_temperatures;

/* Tells the heat grid how warm the panel is, while video runs. Loading a program sets everything to 25 degrees. */
unmura_result unmura_set_temperatures(const unmura_device *device, const unmura_temperatures *given);

/* Checkpoints take slots 0 and 1. This is the least that each must hold, however the panel wears. */
unmura_result unmura_slot_bytes(const unmura_device *device, uint32_t *bytes);

/* Saves the wear history beside the newest checkpoint, which outlives a power cut at any moment.
 * Video and compensation go on; counting pauses while flash is written. */
unmura_result unmura_save_checkpoint(const unmura_device *device, const unmura_storage *storage);

/* Restores the newest whole checkpoint, and starts ageing. Load the program first. Without `with_learnt`, the
 * program's learnt table stays. If there is no checkpoint to restore, the core is left as it was.
 * It may be of version 1 or 2, and of larger cells than the core's. */
unmura_result unmura_restore_checkpoint(const unmura_device *device, const unmura_storage *storage,
                                        bool with_learnt);

#ifdef __cplusplus
}
#endif

#endif
