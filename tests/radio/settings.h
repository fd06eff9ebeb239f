// SPDX-License-Identifier: GPL-3.0-or-later
// The test device's settings and its log. It coerces them as UHD 4.3 does for the model in use.
#pragma once

#include "streams.h"

#include <SoapySDR/Device.hpp>

#include <fstream>
#include <mutex>

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;

constexpr long kFrameSamples = 2040;
// UHD sizes an X310's receive socket for 20 ms of 1 Gb Ethernet.
constexpr long kX310ReceiveBuffer = 1 << 19;
constexpr long kX310TransmitBuffer = 1 << 17;
constexpr double kB210MinFilterHz = 200e3, kB210MaxFilterHz = 56e6;
constexpr double kB210MaxClockHz = 61.44e6;
constexpr double kLightKmPerS = 299792;

inline std::string value(const Kwargs& args, const std::string& key, const std::string& otherwise) {
    return args.count(key) ? args.at(key) : otherwise;
}

inline std::string product(const Kwargs& args) {
    const std::string model = value(args, "model", "b210");
    if (model == "n310") return model;
    return model == "b210" ? "B210" : model == "x310" ? "X310" : "Other";
}

class Settings : public SoapySDR::Device {
public:
    explicit Settings(const Kwargs& args)
        : args_(args),
          is_x310_(value(args, "model", "b210") == "x310"),
          is_rfnoc_(is_x310_ || product(args) == "n310"),
          clock_hz_(number("master_clock_rate", is_x310_    ? 200e6
                                                : is_rfnoc_ ? 125e6
                                                            : 16e6)),
          is_clock_fixed_(is_rfnoc_ || args.count("master_clock_rate")),
          clock_(args.count("send_to"),
                 args.count("ppm") ? std::optional(number("ppm", 0) * 1e-6) : std::nullopt),
          log_(value(args, "log", "/dev/null"), std::ios::app) {
        log_.precision(12);
        note("master_clock_rate", clock_hz_);
        for (int d : {SOAPY_SDR_TX, SOAPY_SDR_RX}) {
            const double frames =
                number(d == SOAPY_SDR_TX ? "num_send_frames" : "num_recv_frames", 16);
            const long x310_buffer = d == SOAPY_SDR_TX ? kX310TransmitBuffer : kX310ReceiveBuffer;
            sides_[d].buffer = is_rfnoc_ ? x310_buffer : long(frames) * kFrameSamples;
            note(d, "buffer", sides_[d].buffer);
        }
        // An X310 that is opened with a missing reference waits for 1 s, and then goes on.
        if (is_rfnoc_ && args.count("clock_source")) {
            note("clock", clock_source_ = args.at("clock_source"));
            if (!is_locked()) nap(1);
        }
    }

    std::string getHardwareKey() const override { return product(args_); }
    size_t getNumChannels(int) const override { return size_t(number("channels", 2)); }
    double getMasterClockRate() const override { return clock_hz_; }
    void setMasterClockRate(double hz) override {
        if (is_rfnoc_ || hz > kB210MaxClockHz) throw std::runtime_error("no such master clock");
        is_clock_fixed_ = true;
        change_clock(hz);
    }

    SoapySDR::RangeList getBandwidthRange(int d, size_t c) const override {
        const double hz = getBandwidth(d, c);
        return {is_rfnoc_ ? Range(hz, hz) : Range(kB210MinFilterHz, kB210MaxFilterHz)};
    }
    double getBandwidth(int d, size_t c) const override {
        if (!has_board(d, c)) return 0;
        return is_rfnoc_ ? 160e6 : sides_[d].filter_hz;
    }
    void setBandwidth(int d, size_t c, double hz) override {
        sides_[d].filter_hz = std::clamp(hz, kB210MinFilterHz, kB210MaxFilterHz);
        note(d, c, "filter", sides_[d].filter_hz);
    }

    bool hasHardwareTime(const std::string&) const override { return true; }
    void setHardwareTime(long long time_ns, const std::string& what) override {
        if (what == "CMD") command_ns_ = time_ns;
    }

    Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
    Names listTimeSources() const override { return listClockSources(); }
    std::string getClockSource() const override { return clock_source_; }
    void setClockSource(const std::string& name) override {
        note("clock", clock_source_ = name);
        if (!is_x310_ || is_locked()) return;
        note("blocked_s", 30);
        nap(30);
        throw std::runtime_error("Reference Clock PLL failed to lock to " + name + " source.");
    }
    void setTimeSource(const std::string& name) override { note("time", name); }
    Names listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string&) const override {
        return is_locked() ? "true" : "false";
    }

    Names listAntennas(int d, size_t) const override {
        return d == SOAPY_SDR_TX ? Names{"TX/RX"} : Names{"TX/RX", "RX2"};
    }
    void setAntenna(int d, size_t c, const std::string& name) override {
        note(d, c, "antenna", sides_[d].antenna[c] = name);
    }
    std::string getAntenna(int d, size_t c) const override { return sides_[d].antenna[c]; }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int d, size_t, const std::string&) const override {
        return is_x310_            ? Range(0, 31.5, 0.5)
               : d == SOAPY_SDR_TX ? Range(0, 89.75, 0.25)
                                   : Range(0, 76, 1);
    }
    void setGain(int d, size_t c, const std::string& name, double db) override {
        const Range range = getGainRange(d, 0, name);
        db = std::clamp(std::round(db / range.step()) * range.step(), 0.0, range.maximum());
        note(d, c, "gain", sides_[d].gain_db[c] = db);
    }
    double getGain(int d, size_t c, const std::string&) const override {
        return sides_[d].gain_db[c];
    }

    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    SoapySDR::RangeList getFrequencyRange(int d, size_t c, const std::string& name) const override {
        if (name == "RF" && !has_board(d, c)) return {Range(0, 0)};
        return {name == "RF" ? Range(is_x310_ ? 10e6 : 70e6, 6e9)
                             : Range(-clock_hz_ / 2, clock_hz_ / 2)};
    }
    void setFrequency(int d, size_t c, const std::string& name, double hz, const Kwargs&) override {
        const Range range = getFrequencyRange(d, c, name)[0];
        note(d, c, "tuned_at", command_ns_);
        note(d, c, name,
             sides_[d].hz[c][name == "RF"] = std::clamp(hz, range.minimum(), range.maximum()));
    }
    double getFrequency(int d, size_t c, const std::string& name) const override {
        return sides_[d].hz[c][name == "RF"];
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {Range(2e5, 2e8)}; }
    void setSampleRate(int d, size_t, double hz) override {
        if (!is_clock_fixed_) {
            // A B210 takes the rate times the highest power of two, unless that is 2.
            double clock_hz = hz;
            while (2 * clock_hz <= kB210MaxClockHz) clock_hz *= 2;
            change_clock(clock_hz == 2 * hz ? hz : clock_hz);
        }
        note(d, "rate", sides_[d].rate_hz = clock_hz_ / std::max(std::round(clock_hz_ / hz), 1.0));
        clock_.set_speed(std::min(number("pace", 1e9) / sides_[d].rate_hz, 1.0));
    }
    double getSampleRate(int d, size_t) const override { return sides_[d].rate_hz; }

protected:
    struct Side {
        double rate_hz = 1e6, gain_db[2] = {}, hz[2][2] = {{0, 1e9}, {0, 1e9}};
        float steps = 32767;
        std::string antenna[2] = {"TX/RX", "TX/RX"};
        long buffer = 0;
        double filter_hz = kB210MaxFilterHz;
        // These are the number of channels in the stream, and the first of them.
        size_t channels = 0, first = 0;

        long ticks(double seconds) const { return std::lround(seconds * rate_hz); }
        Sample wire(Sample x) const {
            const auto part = [&](float v) {
                return std::rint(std::clamp(v, -1.f, 1.f) * steps) / steps;
            };
            return {part(x.real()), part(x.imag())};
        }
    };

    // No GPS receiver is fitted, and the external reference is connected unless it is `missing`.
    bool is_locked() const {
        if (clock_source_ == "external") return value(args_, "reference", "") != "missing";
        return clock_source_ == "internal";
    }

    // A TwinRX cannot transmit, and fails to start unless the master clock is 200 MHz. UHD then
    // lists it like an empty slot, as a channel that cannot tune.
    bool has_board(int direction, size_t channel) const {
        const std::string board = value(args_, channel ? "slot_b" : "slot_a", "ubx");
        if (board == "twinrx") return direction == SOAPY_SDR_RX && clock_hz_ == 200e6;
        return board != "empty";
    }

    // A new master clock opens a B210's analog filters as far as that clock allows.
    void change_clock(double hz) {
        if (hz != clock_hz_) {
            for (int d : {SOAPY_SDR_TX, SOAPY_SDR_RX}) setBandwidth(d, 0, hz);
        }
        note("master_clock_rate", clock_hz_ = hz);
    }

    static double db(double level) { return std::pow(10, level / 20); }

    // A blocker that passes the analog filter saturates the converter, and the signal is lost. The
    // filter is a third-order Butterworth, with its corner at 1.4 times half the bandwidth.
    bool is_blocked() const {
        const double corner_hz = 1.4 * getBandwidth(SOAPY_SDR_RX, rx_.first) / 2;
        const double ratio = number("blocker_hz", 1e12) / corner_hz;
        return db(20) / std::sqrt(1 + std::pow(ratio, 6)) > 1;
    }

    Placement placement() const {
        const double delay_s = number("km", 0) / kLightKmPerS;
        return {clock_.base_s() * rx_.rate_hz, clock_.scale(), delay_s * rx_.rate_hz};
    }

    // A receiver hears nothing but the leakage of its own transmitter if the two share a port or a
    // frequency. UHD gives the TX/RX port to the transmitter for the whole of each burst.
    bool is_deaf_while_sending() const {
        return rx_.antenna[rx_.first] == "TX/RX" || rx_.hz[rx_.first][1] == tx_.hz[tx_.first][1];
    }

    long now(const Side& side) const { return side.ticks(clock_.seconds()); }
    double number(const std::string& key, double otherwise) const {
        return args_.count(key) ? std::stod(args_.at(key)) : otherwise;
    }
    void note(const std::string& key, const auto& what) {
        const std::lock_guard lock(log_mutex_);
        log_ << key << ' ' << what << std::endl;
    }
    void note(int direction, const std::string& key, const auto& what) {
        note(direction, 0, key, what);
    }

    // This logs the true times, in microseconds, between which a burst was not zero.
    void note_radiated(const std::vector<Sample>& burst, long end) {
        const auto is_signal = [](Sample x) { return x != 0.f; };
        const auto first = std::find_if(burst.begin(), burst.end(), is_signal);
        if (first == burst.end()) return;
        const auto last = std::find_if(burst.rbegin(), burst.rend(), is_signal).base();
        const auto true_us = [&](auto place) {
            const double seconds = double(end - (burst.end() - place)) / tx_.rate_hz;
            return std::to_string(std::llround(1e6 * (seconds - clock_.base_s()) / clock_.scale()));
        };
        note("radiated", true_us(first) + " " + true_us(last));
    }

    // The second channel's settings are logged under "rx1_" and "tx1_".
    void note(int direction, size_t channel, const std::string& key, const auto& what) {
        note((direction == SOAPY_SDR_TX ? "tx" : "rx") + std::string(channel, '1') + "_" + key,
             what);
    }

    const Kwargs args_;
    const bool is_x310_, is_rfnoc_;
    double clock_hz_;
    bool is_clock_fixed_;
    Clock clock_;
    Side sides_[2], &tx_ = sides_[SOAPY_SDR_TX], &rx_ = sides_[SOAPY_SDR_RX];

private:
    std::ofstream log_;
    std::mutex log_mutex_;
    std::string clock_source_ = "internal";
    long long command_ns_ = 0;
};
