/* Stands in for Pico's library, with the argument types of its header; with PS2000A, for that
 * series. It returns what it was given,
 * so that an argument of the wrong width or in the wrong place changes the records. */
#include <stdint.h>
#include <string.h>

#pragma pack(push, 1)
typedef struct {
    uint32_t status, segment, trigger_index;
    int64_t trigger_time;
    int16_t unit, reserved;
    uint64_t counter;
} TriggerInfo;
#pragma pack(pop)

enum { HANDLE = 77, SEGMENTS = 64, INVALID = 0x0D };
static int16_t *buffers[SEGMENTS];
static int16_t echoed[8];
static uint32_t captures;

#define CALL(name, ...) uint32_t ps5000a##name(int16_t handle, ##__VA_ARGS__)
#define DONE_IF(condition) return handle == HANDLE && (condition) ? 0 : INVALID

#ifdef PS2000A
#define OVERSAMPLE int16_t oversample,
#define MODEL "2208B"
#define INTERVAL_NS(n) ((n - 2) * 8)
uint32_t ps5000aOpenUnit(int16_t *handle, int8_t *serial) {
    *handle = HANDLE;
    return serial && strcmp((char *)serial, "GR123/0042") ? 0x03 : 0;
}
#else
#define OVERSAMPLE
#define MODEL "5244D"
#define INTERVAL_NS(n) ((n - 3) * 16)
uint32_t ps5000aOpenUnit(int16_t *handle, int8_t *serial, int32_t resolution) {
    if (serial && strcmp((char *)serial, "GR123/0042")) return 0x03;
    *handle = HANDLE;
    echoed[0] = resolution;
    return 0x11E;
}
#endif
CALL(GetAnalogueOffset, int32_t range, int32_t coupling, float *most, float *least) {
    *most = 0.5, *least = -0.5;
    DONE_IF(coupling == 1);
}
CALL(ChangePowerSource, uint32_t status) { DONE_IF(status == 0x11E); }
CALL(CurrentPowerSource) { return handle == HANDLE ? 0x11E : INVALID; }
CALL(GetUnitInfo, int8_t *text, int16_t size, int16_t *needed, uint32_t item) {
    strncpy((char *)text, item == 3 ? MODEL : "GR123/0042", size);
    *needed = 11;
    DONE_IF(1);
}
CALL(MaximumValue, int16_t *code) { *code = 32767; DONE_IF(1); }
CALL(SetChannel, int32_t channel, int16_t on, int32_t coupling, int32_t range, float offset) {
    if (channel == 0) echoed[1] = range, echoed[2] = offset * 1000;
    DONE_IF(channel < 2 && coupling == 1);
}
CALL(SetBandwidthFilter, int32_t channel, int32_t limit) { DONE_IF(limit == 0); }
CALL(SetSimpleTrigger, int16_t on, int32_t source, int16_t threshold, int32_t direction,
     uint32_t delay, int16_t auto_ms) {
    echoed[3] = source, echoed[4] = threshold, echoed[5] = delay;
    DONE_IF(on && direction == 2 && auto_ms == 0);
}
CALL(GetMaxSegments, uint32_t *count) { *count = SEGMENTS; DONE_IF(1); }
CALL(MemorySegments, uint32_t count, int32_t *samples) { *samples = (1 << 27) / count; DONE_IF(1); }
CALL(SetNoOfCaptures, uint32_t count) { captures = count; DONE_IF(1); }
CALL(GetTimebase2, uint32_t n, int32_t samples, float *ns, OVERSAMPLE int32_t *most,
     uint32_t segment) {
    *ns = INTERVAL_NS(n), *most = 1 << 27;
    DONE_IF(segment == 0);
}
CALL(RunBlock, int32_t before, int32_t after, uint32_t n, OVERSAMPLE int32_t *ms, uint32_t first,
     void *callback, void *parameter) {
    echoed[6] = after, echoed[7] = n;
    DONE_IF(!before && !ms && !first && !callback && !parameter);
}
CALL(IsReady, int16_t *ready) { *ready = 1; DONE_IF(1); }
CALL(GetNoOfCaptures, uint32_t *count) { *count = captures - 1; DONE_IF(1); }
CALL(SetDataBuffer, int32_t channel, int16_t *buffer, int32_t length, uint32_t segment,
     int32_t mode) {
    buffers[segment % SEGMENTS] = buffer;
    DONE_IF(channel == 0 && length == echoed[6] && mode == 0);
}
CALL(GetValuesBulk, uint32_t *samples, uint32_t first, uint32_t last, uint32_t ratio, int32_t mode,
     int16_t *overflow) {
    for (uint32_t segment = first; segment <= last; segment++) {
        memcpy(buffers[segment], echoed, sizeof echoed);
        buffers[segment][*samples - 1] = segment;
        overflow[segment] = segment == 1 ? 1 : 2;
    }
    DONE_IF(ratio == 1 && mode == 0);
}
CALL(GetValues, uint32_t start, uint32_t *samples, uint32_t ratio, int32_t mode, uint32_t segment,
     int16_t *overflow) {
    return start ? INVALID
                 : ps5000aGetValuesBulk(handle, samples, segment, segment, ratio, mode, overflow);
}
CALL(GetTriggerInfoBulk, TriggerInfo *records, uint32_t first, uint32_t last) {
    for (uint32_t segment = first; segment <= last; segment++) {
        uint64_t counter = (1ULL << 56) - 100 + 62500ULL * segment;
        TriggerInfo record = {segment ? 0 : 0x01000000, segment, 0, -1, 2, 0, counter % (1ULL << 56)};
        records[segment] = record;
    }
    DONE_IF(1);
}
CALL(Stop) { DONE_IF(1); }
CALL(CloseUnit) { DONE_IF(1); }
