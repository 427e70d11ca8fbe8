/* A stand-in for PHLib 3.0, for tests. It has the library's signatures, refuses calls that are out
   of order or out of range, and fails on request. Records come from a callback. */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { SLOTS = 8, FIFO_DEPTH = 262144 };
enum { ABSENT, PRESENT, BUSY };
enum { CLOSED, OPEN, INITIALIZED, CALIBRATED, RUNNING };
enum { E_OPEN = -1, E_BUSY = -2, E_NOT_OPEN = -10, E_RUNNING = -16, E_ARGUMENT = -17,
       E_MODE = -18, E_OPTION = -19, E_NOT_INITIALIZED = -22, E_NOT_CALIBRATED = -23 };

/* Tests read and write these. */
int slots[SLOTS] = {PRESENT}, states[SLOTS];
int library_major = 3, hardware_major = 2, features = 7, binning_steps = 8;
int laser_hz = 10000000, count_hz = 100000, extra_warnings, flags, expired;
int gate_ms = 100, watchdog_ms = 80;
int divider, sync_level, sync_zero, detector_level, detector_zero, sync_offset, binning, offset;
int multistop, edges, enabled, holdoff, run_ms, last_count, calls;
int fail_at = -1, fail_code, fail_times;
char fail_name[64], misuse[256];
/* Called with no buffer and room 1 at a start, or room 0 at a stop. */
int (*source)(unsigned int *buffer, int room);

static unsigned int fifo[2 * FIFO_DEPTH];
static int waiting, meters_read;
static double divider_set_ms;

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec * 1e-6;
}

static int refuse(const char *name, const char *why, int code) {
    if (!misuse[0]) snprintf(misuse, sizeof misuse, "%s: %s", name, why);
    return code;
}

static int injected(const char *name) {
    int chosen = calls++ == fail_at || !strcmp(fail_name, name) || !strcmp(fail_name, "*");
    if (!chosen || !fail_times) return 0;
    fail_times--;
    return fail_code;
}

static int admit(const char *name, int index, int least, int most) {
    if (index < 0 || index >= SLOTS) return refuse(name, "no such index", E_ARGUMENT);
    if (states[index] > most) return refuse(name, "while measuring", E_RUNNING);
    if (states[index] < least) {
        int codes[] = {E_NOT_OPEN, E_NOT_INITIALIZED, E_NOT_CALIBRATED, E_MODE};
        return refuse(name, "too early", codes[states[index]]);
    }
    return injected(name);
}

#define ENTER(least, most) \
    do { int code = admit(__func__, index, least, most); if (code) return code; } while (0)
#define WITHIN(value, low, high) \
    if (value < low || value > high) return refuse(__func__, #value, E_ARGUMENT)
#define SETTER(name, target, low, high) \
    int name(int index, int value) { \
        ENTER(CALIBRATED, CALIBRATED); WITHIN(value, low, high); target = value; return 0; }
#define FOUR_BITS(name, target) \
    int name(int index, int a, int b, int c, int d) { \
        ENTER(CALIBRATED, CALIBRATED); WITHIN((a | b | c | d), 0, 1); \
        target = a | b << 1 | c << 2 | d << 3; return 0; }
#define GETTER(name, type, value) \
    int name(int index, type *out) { ENTER(INITIALIZED, RUNNING); *out = value; return 0; }

/* Fills the whole documented length, so that a short buffer is noticed. */
static int put(char *out, int length, const char *format, int number) {
    memset(out, 0, length);
    snprintf(out, length, format, number);
    return 0;
}

static void fill_fifo(void) {
    if (source && !expired) waiting += source(fifo + waiting, FIFO_DEPTH);
    if (waiting >= FIFO_DEPTH) flags |= 2; /* One bit of the two, to catch a test for equality. */
}

int PH_GetLibraryVersion(char *version) { return put(version, 8, "%d.0", library_major); }
int PH_GetErrorString(char *text, int code) { return put(text, 40, "STAND_IN_%d", -code); }

int PH_OpenDevice(int index, char *serial) {
    ENTER(CLOSED, RUNNING);
    if (slots[index] == ABSENT) return E_OPEN;
    if (slots[index] == BUSY || states[index] != CLOSED) return E_BUSY;
    states[index] = OPEN;
    return put(serial, 8, "102030%d", index);
}

int PH_CloseDevice(int index) {
    WITHIN(index, 0, SLOTS - 1);
    if (states[index] == RUNNING) refuse(__func__, "without PH_StopMeas", 0);
    states[index] = CLOSED;
    return injected(__func__);
}

int PH_Initialize(int index, int mode) {
    ENTER(OPEN, CALIBRATED);
    WITHIN(mode, 3, 3);
    if (!(features & 2)) return E_OPTION;
    states[index] = INITIALIZED;
    divider = multistop = 1, edges = enabled = 15, binning = offset = flags = 0;
    return 0;
}

int PH_GetHardwareInfo(int index, char *model, char *part, char *version) {
    ENTER(INITIALIZED, RUNNING);
    return put(model, 16, "PicoHarp %d", 300) + put(part, 8, "%d", 930004) +
           put(version, 8, "%d.0", hardware_major);
}

int PH_GetBaseResolution(int index, double *resolution, int *steps) {
    ENTER(INITIALIZED, RUNNING);
    *resolution = 4, *steps = binning_steps;
    return 0;
}

int PH_GetHardwareDebugInfo(int index, char *text) {
    ENTER(OPEN, RUNNING);
    return put(text, 16384, "flags are %d", flags);
}

int PH_Calibrate(int index) {
    ENTER(INITIALIZED, CALIBRATED);
    states[index] = CALIBRATED;
    return 0;
}

int PH_SetSyncDiv(int index, int value) {
    ENTER(CALIBRATED, CALIBRATED);
    WITHIN(value, 1, 8);
    WITHIN((value & (value - 1)), 0, 0);
    divider = value, divider_set_ms = now_ms();
    return 0;
}

int PH_SetInputCFD(int index, int channel, int level, int zero) {
    ENTER(CALIBRATED, CALIBRATED);
    WITHIN(channel, 0, 1);
    WITHIN(level, 0, 800);
    WITHIN(zero, 0, 20);
    *(channel ? &detector_level : &sync_level) = level;
    *(channel ? &detector_zero : &sync_zero) = zero;
    return 0;
}

SETTER(PH_SetSyncOffset, sync_offset, -99999, 99999)
SETTER(PH_SetBinning, binning, 0, binning_steps - 1)
SETTER(PH_SetOffset, offset, 0, 1000000000)
SETTER(PH_SetMultistopEnable, multistop, 0, 1)
SETTER(PH_SetMarkerHoldoffTime, holdoff, 0, 210480)
FOUR_BITS(PH_SetMarkerEdges, edges)
FOUR_BITS(PH_SetMarkerEnable, enabled)
GETTER(PH_GetFeatures, int, features)
GETTER(PH_GetResolution, double, 4 << binning)
GETTER(PH_CTCStatus, int, expired || states[index] != RUNNING)

int PH_GetCountRate(int index, int channel, int *rate) {
    ENTER(CALIBRATED, RUNNING);
    WITHIN(channel, 0, 1);
    if (now_ms() - divider_set_ms < gate_ms) refuse(__func__, "before the meter's gate", 0);
    /* Pulses within the dead time of 95 ns are not counted. */
    *rate = channel ? count_hz : laser_hz / (1 + (int)(95e-9 * laser_hz / divider));
    meters_read |= 1 << channel;
    return 0;
}

int PH_GetWarnings(int index, int *bits) {
    ENTER(CALIBRATED, RUNNING);
    if (meters_read != 3) refuse(__func__, "before both count rates", 0);
    meters_read = 0;
    *bits = extra_warnings | (laser_hz ? 0 : 0x1) | (count_hz ? 0 : 0x10);
    if (laser_hz && count_hz > 0.05 * laser_hz) *bits |= 0x100;
    if (laser_hz && 4096e-12 * (4 << binning) * laser_hz < 1) *bits |= 0x400;
    return 0;
}

int PH_GetWarningsText(int index, char *text, int bits) {
    ENTER(CALIBRATED, RUNNING);
    return put(text, 16384, "WARNING_%d:\nsomething new.\n", bits);
}

int PH_StartMeas(int index, int duration_ms) {
    ENTER(CALIBRATED, CALIBRATED);
    WITHIN(duration_ms, 1, 360000000);
    states[index] = RUNNING;
    run_ms = duration_ms, waiting = expired = 0, flags &= ~3;
    return source ? source(NULL, 1) : 0;
}

int PH_StopMeas(int index) {
    int was_running = index >= 0 && index < SLOTS && states[index] == RUNNING;
    if (was_running) states[index] = CALIBRATED;
    if (was_running && source) source(NULL, 0);
    ENTER(INITIALIZED, RUNNING);
    return 0;
}

int PH_GetFlags(int index, int *out) {
    ENTER(INITIALIZED, RUNNING);
    *out = flags;
    return 0;
}

int PH_ReadFiFo(int index, unsigned int *buffer, int count, int *filled) {
    ENTER(RUNNING, RUNNING);
    WITHIN(count, 512, 131072);
    WITHIN((count % 512), 0, 0);
    if (flags & 3) refuse(__func__, "after an overrun", 0);
    double deadline_ms = now_ms() + watchdog_ms;
    struct timespec pause = {0, 1000000};
    if (waiting < count) fill_fifo();
    for (; waiting < count && now_ms() < deadline_ms; fill_fifo()) nanosleep(&pause, NULL);
    last_count = count;
    *filled = waiting < count ? waiting : count;
    memset(buffer, 0xEE, count * sizeof *buffer);
    memcpy(buffer, fifo, *filled * sizeof *buffer);
    waiting -= *filled;
    memmove(fifo, fifo + *filled, waiting * sizeof *fifo);
    return 0;
}
