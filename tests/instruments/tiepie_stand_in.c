/* Stands in for TiePie's library, with the argument types of its binding. A record begins with
 * what was set, so that an argument of the wrong width or in the wrong place changes it. */
#include <stdint.h>
#include <string.h>

enum { ITEM = 3, HANDLE = 77, SERIAL = 29619 };
static int32_t status;
static double range[2], level, timeout, rate, length;

#define CALL(type, name, ...) type tiepie_hw_##name(uint32_t handle, ##__VA_ARGS__)
#define GIVE(value) { status = handle == HANDLE ? 0 : -3; return value; }
#define SET(type, name) CALL(type, oscilloscope_##name, type value) GIVE(value)
#define SET_OF(type, name) CALL(type, name, uint16_t index, type value) GIVE(value)

int32_t tiepie_hw_get_last_status(void) { return status; }
uint32_t tiepie_hw_devicelist_get_item_by_serial_number(uint32_t serial) {
    status = serial == SERIAL ? 0 : -10;
    return ITEM;
}
CALL(uint32_t, devicelistitem_open_oscilloscope) { return handle == ITEM ? HANDLE : 0; }
CALL(uint32_t, device_get_name_short, char *text, uint32_t size) GIVE(strlen(strcpy(text, "HS3")))
CALL(uint32_t, device_get_serial_number) GIVE(SERIAL)
CALL(uint16_t, oscilloscope_get_channel_count) GIVE(2)
SET(uint32_t, set_measure_mode)
SET(uint8_t, set_resolution)
SET(double, set_pre_sample_ratio)
SET_OF(uint8_t, oscilloscope_channel_set_enabled)
SET_OF(uint64_t, oscilloscope_channel_set_coupling)
SET_OF(uint8_t, oscilloscope_channel_trigger_set_enabled)
SET_OF(uint64_t, oscilloscope_channel_trigger_set_kind)
SET_OF(uint32_t, oscilloscope_channel_trigger_set_level_mode)
CALL(double, oscilloscope_set_sample_rate, double hz) GIVE(rate = hz)
CALL(uint64_t, oscilloscope_set_record_length, uint64_t samples) GIVE(length = samples)
CALL(double, oscilloscope_trigger_set_timeout, double seconds) GIVE(timeout = seconds)
CALL(double, oscilloscope_trigger_set_delay, double seconds) { status = -2; return 0; }
CALL(double, oscilloscope_channel_set_range, uint16_t index, double v) GIVE(range[index] = v)
CALL(double, oscilloscope_channel_get_data_value_min, uint16_t index) GIVE(-range[index])
CALL(double, oscilloscope_channel_get_data_value_max, uint16_t index) GIVE(range[index])
CALL(double, oscilloscope_channel_trigger_set_level, uint16_t index, uint32_t n, double v)
    GIVE(level = index == 0 && n == 0 ? v : 0)
CALL(uint8_t, oscilloscope_is_data_ready) GIVE(1)
CALL(uint64_t, oscilloscope_get_data, float **buffers, uint16_t channels, uint64_t start,
     uint64_t count) {
    float echoed[] = {range[0], level, timeout, rate / 1e8, length / 1e3, start / 1e3};
    memcpy(buffers[1], echoed, sizeof echoed);
    GIVE(channels == 2 && !buffers[0] ? count : 0)
}
