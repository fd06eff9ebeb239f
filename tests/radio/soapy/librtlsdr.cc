// A stand-in for librtlsdr with an R820T tuner, under SoapySDR's real RTL-SDR driver.
//
// It delivers unsigned 8-bit samples on a clock, in buffers of the length that the driver asks for.
// After UNPLUG_AT samples the stream ends without a word, as the real one does. At FLOOD_AT samples
// it delivers two seconds at once, which a program sees just as it would see its own stall.

#include "stand_in.h"
#include <rtl-sdr.h>
#include <atomic>
#include <cerrno>
#include <cstring>

using namespace stand_in;

struct rtlsdr_dev {
    uint32_t rate_hz = 2048000;
    uint32_t lo_hz = 0;
    int correction_ppm = 0;
    int gain_tenths = 0;
    std::atomic<bool> is_cancelled = false;
};

namespace {

// These are the lowest, a middle and the highest of the R820T's gains, in tenths of a dB.
constexpr int gains_tenths[] = {0, 254, 496};

int set(const char* key, double value) {
    note(key, value);
    return 0;
}

}  // namespace

uint32_t rtlsdr_get_device_count() { return text("ABSENT").empty() ? 1 : 0; }
const char* rtlsdr_get_device_name(uint32_t) { return "Generic RTL2832U OEM"; }
int rtlsdr_get_index_by_serial(const char*) { return 0; }
rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t*) { return RTLSDR_TUNER_R820T; }
uint32_t rtlsdr_get_center_freq(rtlsdr_dev_t* device) { return device->lo_hz; }
uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t* device) { return device->rate_hz; }
int rtlsdr_get_freq_correction(rtlsdr_dev_t* device) { return device->correction_ppm; }
int rtlsdr_get_tuner_gain(rtlsdr_dev_t* device) { return device->gain_tenths; }
int rtlsdr_set_agc_mode(rtlsdr_dev_t*, int on) { return set("digital_agc", on); }
int rtlsdr_set_bias_tee(rtlsdr_dev_t*, int on) { return set("bias", on); }
int rtlsdr_set_direct_sampling(rtlsdr_dev_t*, int on) { return set("direct_sampling", on); }
int rtlsdr_set_offset_tuning(rtlsdr_dev_t*, int) { return -2; }
int rtlsdr_set_testmode(rtlsdr_dev_t*, int on) { return set("test_mode", on); }
int rtlsdr_set_tuner_bandwidth(rtlsdr_dev_t*, uint32_t hz) { return set("filter", hz); }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t*, int manual) { return set("manual_gain", manual); }
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t*, int, int) { return 0; }

int rtlsdr_get_device_usb_strings(uint32_t, char* maker, char* product, char* serial) {
    std::strcpy(maker, "Realtek");
    std::strcpy(product, "RTL2838UHIDIR");
    std::strcpy(serial, "00000001");
    return 0;
}

int rtlsdr_open(rtlsdr_dev_t** device, uint32_t) {
    // This is libusb's code for a device that another program has claimed.
    if (!text("BUSY").empty()) return -6;
    *device = new rtlsdr_dev;
    return 0;
}

int rtlsdr_close(rtlsdr_dev_t* device) {
    delete device;
    return 0;
}

int rtlsdr_get_tuner_gains(rtlsdr_dev_t*, int* gains) {
    if (gains) std::copy(std::begin(gains_tenths), std::end(gains_tenths), gains);
    return std::size(gains_tenths);
}

int rtlsdr_set_tuner_gain(rtlsdr_dev_t* device, int tenths) {
    return set("gain", (device->gain_tenths = tenths) / 10.0);
}

int rtlsdr_set_center_freq(rtlsdr_dev_t* device, uint32_t hz) {
    return hz < 24e6 || hz > 1766e6 ? -1 : set("lo", device->lo_hz = hz);
}

int rtlsdr_set_freq_correction(rtlsdr_dev_t* device, int ppm) {
    return ppm == device->correction_ppm ? -2 : set("correction", device->correction_ppm = ppm);
}

int rtlsdr_set_sample_rate(rtlsdr_dev_t* device, uint32_t hz) {
    if (hz <= 225000 || hz > 3200000 || (hz > 300000 && hz <= 900000)) return -EINVAL;
    return set("rate", device->rate_hz = hz);
}

int rtlsdr_reset_buffer(rtlsdr_dev_t* device) {
    device->is_cancelled = false;
    return 0;
}

int rtlsdr_cancel_async(rtlsdr_dev_t* device) {
    device->is_cancelled = true;
    return 0;
}

int rtlsdr_read_async(rtlsdr_dev_t* device, rtlsdr_read_async_cb_t deliver, void* context, uint32_t,
                      uint32_t length) {
    // The real library replaces a length that is no multiple of 512 with its default.
    length = length && length % 512 == 0 ? length : 16 * 32 * 512;
    Receiver receiver;
    const auto start = Clock::now();
    const double flood_at = number("FLOOD_AT", INFINITY);
    const double flood = 2.0 * device->rate_hz;
    std::vector<std::vector<unsigned char>> held;
    for (double samples = length / 2; !device->is_cancelled; samples += length / 2) {
        if (samples > number("UNPLUG_AT", INFINITY)) return -1;
        // The file's level is that of the converter at a gain of 25 dB.
        const double gain = std::pow(10, (device->gain_tenths / 10.0 - 25) / 20);
        const double lo_hz = device->lo_hz * (1 - device->correction_ppm * 1e-6);
        auto& bytes = held.emplace_back();
        for (const int part : receiver.next(length / 2, lo_hz, device->rate_hz, gain))
            bytes.push_back(part + 128);
        if (samples > flood_at && samples < flood_at + flood) continue;
        await(start, samples > flood_at ? samples - flood : samples, device->rate_hz);
        for (auto& each : held) deliver(each.data(), length, context);
        held.clear();
    }
    return 0;
}
