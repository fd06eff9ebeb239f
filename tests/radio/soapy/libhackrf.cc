// A stand-in for libhackrf, under SoapySDR's real HackRF driver.
//
// Like the real library, it moves 8-bit samples in transfers of 262,144 bytes, keeps four of them
// under way, and cancels those when the stream stops. What leaves the antenna goes to the file
// SENT. After UNPLUG_AT samples the callbacks stop, and every call fails.

#include "stand_in.h"
#include <libhackrf/hackrf.h>
#include <atomic>
#include <cstring>
#include <deque>

using namespace stand_in;

namespace {

constexpr int transfer_bytes = 262144;
constexpr size_t transfers_under_way = 4;
constexpr uint32_t filters_hz[] = {1750000,  2500000,  3500000,  5000000,  5500000,  6000000,
                                   7000000,  8000000,  9000000,  10000000, 12000000, 14000000,
                                   15000000, 20000000, 24000000, 28000000};

std::atomic<bool> is_unplugged = false;

int set(const char* key, double value, bool is_valid = true) {
    if (is_unplugged) return HACKRF_ERROR_LIBUSB;
    note(is_valid ? key : "invalid", value);
    return is_valid ? HACKRF_SUCCESS : HACKRF_ERROR_INVALID_PARAM;
}

}  // namespace

struct hackrf_device {
    double rate_hz = 10e6;
    double lo_hz = 0;
    double lna_db = 0;
    double vga_db = 0;
    std::atomic<bool> is_streaming = false;
    std::thread thread;

    // This waits for the end of the next transfer, and returns whether the stream goes on.
    bool tick(Clock::time_point start, double& samples) {
        samples += transfer_bytes / 2;
        await(start, samples, rate_hz);
        is_unplugged = samples > number("UNPLUG_AT", INFINITY);
        return is_streaming && !is_unplugged;
    }

    void transmit(hackrf_sample_block_cb_fn fill, void* context) {
        std::ofstream sent(text("SENT"), std::ios::binary);
        std::deque<std::vector<uint8_t>> under_way;
        const auto start = Clock::now();
        for (double samples = 0; tick(start, samples);) {
            if (!under_way.empty()) {
                sent.write(reinterpret_cast<char*>(under_way.front().data()), transfer_bytes);
                under_way.pop_front();
            }
            while (under_way.size() < transfers_under_way) {
                auto* bytes = under_way.emplace_back(transfer_bytes).data();
                hackrf_transfer transfer{this, bytes, transfer_bytes, transfer_bytes, 0, context};
                if (fill(&transfer)) return;
            }
        }
    }

    void receive(hackrf_sample_block_cb_fn deliver, void* context) {
        Receiver receiver;
        const auto start = Clock::now();
        for (double samples = 0; tick(start, samples);) {
            // The file's level is that of the converter at a gain of 50 dB.
            const double gain = std::pow(10, (lna_db + vga_db - 50) / 20);
            const auto parts = receiver.next(transfer_bytes / 2, lo_hz, rate_hz, gain);
            std::vector<uint8_t> bytes(parts.begin(), parts.end());
            hackrf_transfer transfer{this,           bytes.data(), transfer_bytes,
                                     transfer_bytes, context,      0};
            if (deliver(&transfer)) return;
        }
    }

    int stop() {
        is_streaming = false;
        if (thread.joinable()) thread.join();
        return set("transmitting", 0);
    }
};

int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }
const char* hackrf_error_name(hackrf_error) { return "USB error"; }
const char* hackrf_board_id_name(hackrf_board_id) { return "HackRF One"; }

hackrf_device_list_t* hackrf_device_list() {
    auto* list = new hackrf_device_list_t{};
    list->devicecount = text("ABSENT").empty() ? 1 : 0;
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t* list) { delete list; }

int hackrf_open_by_serial(const char*, hackrf_device** device) {
    *device = new hackrf_device;
    return HACKRF_SUCCESS;
}

int hackrf_device_list_open(hackrf_device_list_t*, int, hackrf_device** device) {
    return hackrf_open_by_serial("", device);
}

int hackrf_close(hackrf_device* device) {
    if (device->thread.joinable()) device->stop();
    delete device;
    return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device*, uint8_t* value) {
    *value = 2;
    return HACKRF_SUCCESS;
}

int hackrf_board_partid_serialno_read(hackrf_device*, read_partid_serialno_t* numbers) {
    *numbers = {{1, 2}, {0, 0, 0x1234, 0x5678}};
    return HACKRF_SUCCESS;
}

int hackrf_version_string_read(hackrf_device*, char* version, uint8_t) {
    std::strcpy(version, "stand-in");
    return HACKRF_SUCCESS;
}

int hackrf_si5351c_read(hackrf_device*, uint16_t, uint16_t* value) {
    *value = 0x51;
    return HACKRF_SUCCESS;
}

uint32_t hackrf_compute_baseband_filter_bw(uint32_t wanted_hz) {
    uint32_t chosen_hz = filters_hz[0];
    for (const auto each : filters_hz) chosen_hz = each <= wanted_hz ? each : chosen_hz;
    return chosen_hz;
}

uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t wanted_hz) {
    return hackrf_compute_baseband_filter_bw(wanted_hz - 1);
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device*, uint32_t hz) { return set("filter", hz); }
int hackrf_set_amp_enable(hackrf_device*, uint8_t value) { return set("amp", value); }
int hackrf_set_antenna_enable(hackrf_device*, uint8_t value) { return set("bias", value); }
int hackrf_set_txvga_gain(hackrf_device*, uint32_t db) { return set("tx_vga", db, db <= 47); }
int hackrf_set_freq(hackrf_device* device, uint64_t hz) { return set("lo", device->lo_hz = hz); }

int hackrf_set_sample_rate(hackrf_device* device, double hz) {
    return set("rate", device->rate_hz = hz);
}

// The two receive stages round their gains down to steps of 8 and 2 dB.
int hackrf_set_lna_gain(hackrf_device* device, uint32_t db) {
    return set("lna", device->lna_db = db & ~7u, db <= 40);
}

int hackrf_set_vga_gain(hackrf_device* device, uint32_t db) {
    return set("vga", device->vga_db = db & ~1u, db <= 62);
}

int hackrf_start_tx(hackrf_device* device, hackrf_sample_block_cb_fn fill, void* context) {
    device->is_streaming = true;
    device->thread = std::thread(&hackrf_device::transmit, device, fill, context);
    return set("transmitting", 1);
}

int hackrf_start_rx(hackrf_device* device, hackrf_sample_block_cb_fn deliver, void* context) {
    device->is_streaming = true;
    device->thread = std::thread(&hackrf_device::receive, device, deliver, context);
    return HACKRF_SUCCESS;
}

int hackrf_stop_tx(hackrf_device* device) { return device->stop(); }
int hackrf_stop_rx(hackrf_device* device) { return device->stop(); }

int hackrf_is_streaming(hackrf_device* device) {
    return device->is_streaming && !is_unplugged ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}
