// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR device that real UHD can open. It coerces settings like a B210, an X310 or an N310.
// Both of its streams run on a clock, so a burst can be late or underflow, and a slow reader
// overflows. Its "air" is a file. Each burst is appended to it, and the receiver plays it.
//
// Its arguments are type=soapy,driver=zakotfs_test and any of these:
//   model=b210|x310|n310|other   The family of USRPs to imitate.
//   master_clock_rate, num_recv_frames, num_send_frames and clock_source work as in UHD.
//   ip=ADDRESS          The address that discovery reports.
//   channels=1|2        The number of channels.
//   slot_a, slot_b      The daughterboards: ubx, twinrx or empty.
//   reference=missing   No external reference is connected.
//   claim=PATH          The device is claimed like an X310, through this file.
//   log=PATH            Each setting and event is written here, as "key value".
//   pace=HZ             The clock is slowed until no stream is faster than this by the wall.
//   air=PATH            The file of bursts.
//   replay=1            The receiver plays the air again and again, as from a repeating sender.
//   level=X             The receiver multiplies the air by this.
//   cable_db=DB         The receiver gets its own transmitter through this attenuation instead.
//   send_to=PATH        Devices in other processes can hear the transmitter through this file.
//   hear_from=A+B       The receiver hears the sum of these files, in place of the air.
//   ppm=X, km=X         With those, the error of the oscillator, and the distance from the centre.
//   blocker_hz=HZ       A signal 20 dB over full scale lies this far from the local oscillator.
//   dead=0|1            This receive channel has no antenna.
//   latency_s=S         A burst or a stream command takes this long to reach the device.
//   overflow_at=N       After N samples of the air, 5000 are lost.
//   underflow_burst=N   Burst number N underflows.
//   late_burst=N        Burst number N is late by two packets.
//   fail=silent|unplugged|stuck, with fail_at=N   The device fails after moving N samples.
#include "settings.h"

#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <atomic>
#include <optional>
#include <random>
#include <sstream>
#include <utility>

namespace {

using SoapySDR::Stream;

constexpr double kOffsetHz = 11e3, kStartUpS = 50e-6;
// A receiver that a burst has made deaf recovers this long after the burst's last sample.
constexpr double kRecoveryS = 150e-6;
constexpr long kLostSamples = 5000;
// On a cable without an attenuator, gains that add up to the first value pass the signal unchanged.
// At the second value of transmit gain, the amplifier saturates at full scale.
constexpr double kUnityGainDb = 60, kSaturatingGainDb = 80;
// Bursts beyond this size of the air vanish, so that a runaway test cannot fill the disk.
constexpr off_t kMaxAirBytes = 200 << 20;
// UHD restarts a B210's two channels this far ahead after an overflow.
constexpr double kRestartLeadS = 0.01;
constexpr size_t kMaxEvents = 1000;

class TestDevice : public Settings {
public:
    explicit TestDevice(const Kwargs& args)
        : Settings(args),
          air_(open(value(args, "air", "/dev/null").c_str(), O_RDWR | O_CREAT | O_APPEND, 0644)),
          noise_(1 << 16) {
        std::mt19937 generator(1);
        std::normal_distribution<float> normal(0, 0.004f);
        for (Sample& sample : noise_) sample = {normal(generator), normal(generator)};
        if (args.count("send_to")) outgoing_.emplace(args.at("send_to")).clear();
        std::istringstream paths(value(args, "hear_from", ""));
        for (std::string path; std::getline(paths, path, '+');) incoming_.emplace_back(path);
        if (args.count("claim")) claim_.emplace(args.at("claim"));
    }
    ~TestDevice() override { close(air_); }

    long long getHardwareTime(const std::string&) const override {
        check_plug();
        return std::llround(clock_.seconds() * 1e9);
    }

    Stream* setupStream(int d, const std::string&, const std::vector<size_t>& channels,
                        const Kwargs& args) override {
        const std::string wire = value(args, "WIRE", "sc16");
        if (wire != "sc16" && product(args_) != "B210")
            throw std::runtime_error("Cannot find a conversion routine for " + wire);
        sides_[d].channels = std::max<size_t>(channels.size(), 1);
        if (sides_[d].channels > getNumChannels(d))
            throw std::runtime_error("channel 1 out of range");
        if (product(args_) == "B210") {
            if (tx_.channels + rx_.channels == 3)
                throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations not possible");
            if (channels.size() > 1 && clock_hz_ > kB210MaxClockHz / 2)
                throw std::runtime_error("the master clock rate exceeds that for 2 channels");
        }
        sides_[d].first = channels.empty() ? 0 : channels[0];
        // Only a B210 takes this argument. UHD never sets the policy of an RFNoC radio.
        if (d == SOAPY_SDR_TX)
            drops_whole_bursts_ = !is_rfnoc_ && value(args, "underflow_policy", "") == "next_burst";
        note(d, "channel", sides_[d].first);
        note(d, "wire", wire);
        sides_[d].steps = wire == "sc8" ? 127 : wire == "sc12" ? 2047 : 32767;
        return reinterpret_cast<Stream*>(&sides_[d]);
    }
    void closeStream(Stream* stream) override { reinterpret_cast<Side*>(stream)->channels = 0; }
    size_t getStreamMTU(Stream*) const override { return kFrameSamples; }

    int activateStream(Stream* stream, int flags, long long time_ns, size_t count) override {
        if (reinterpret_cast<Side*>(stream) != &rx_) return 0;
        if (rx_.channels > 1 && !(flags & SOAPY_SDR_HAS_TIME))
            throw std::runtime_error("stream now on multiple channels will fail to time align");
        read_at_ = flags & SOAPY_SDR_HAS_TIME ? rx_.ticks(double(time_ns) / 1e9) : now(rx_);
        wanted_ = count ? long(count) : -1;
        is_start_late_ = flags & SOAPY_SDR_HAS_TIME && read_at_ < now(rx_);
        buffer_end_.reset();
        return 0;
    }
    int deactivateStream(Stream* stream, int, long long) override {
        check_plug();
        if (reinterpret_cast<Side*>(stream) == &rx_) wanted_ = 0;
        return 0;
    }

    int writeStream(Stream*, const void* const* buffers, size_t offered, int& flags,
                    long long time_ns, long timeout_us) override {
        const auto* samples = static_cast<const Sample*>(buffers[0]);
        const long count = samples ? std::min<long>(long(offered), kFrameSamples) : 0;
        if (is_silent(timeout_us)) return SOAPY_SDR_TIMEOUT;
        const Timeout timeout(timeout_us);
        std::unique_lock lock(mutex_);
        while (timeline_.unsent(now(tx_)) + count > tx_.buffer) {
            lock.unlock();
            if (timeout.has_passed()) return SOAPY_SDR_TIMEOUT;
            nap(2e-4);
            lock.lock();
        }
        if (count) {
            if (!is_in_burst_) start_burst(flags & SOAPY_SDR_HAS_TIME, time_ns);
            take_packet(samples, count);
        }
        moved_ += count;
        const bool is_whole = !samples || size_t(count) == offered;
        if (flags & SOAPY_SDR_END_BURST && is_whole && is_in_burst_) end_burst();
        return samples ? int(count) : 1;
    }

    // An event is reported only once the radio's clock has reached it.
    int readStreamStatus(Stream*, size_t& mask, int& flags, long long& time_ns,
                         long timeout_us) override {
        check_plug();
        const Timeout timeout(timeout_us);
        std::unique_lock lock(mutex_);
        while (events_.empty() || events_.front().time > now(tx_)) {
            lock.unlock();
            if (timeout.has_passed()) return SOAPY_SDR_TIMEOUT;
            nap(2e-3);
            lock.lock();
        }
        const Event event = events_.front();
        events_.pop_front();
        mask = 1 << event.channel;
        flags = SOAPY_SDR_HAS_TIME | (event.code ? 0 : SOAPY_SDR_END_BURST);
        time_ns = std::llround(double(event.time) / tx_.rate_hz * 1e9);
        return event.code;
    }

    int readStream(Stream*, void* const* buffers, size_t room, int& flags, long long& time_ns,
                   long timeout_us) override {
        if (is_silent(timeout_us)) return SOAPY_SDR_TIMEOUT;
        if (std::exchange(is_start_late_, false)) {
            note("late_start", read_at_);
            wanted_ = 0;
            return SOAPY_SDR_TIME_ERROR;
        }
        if (!wanted_) return nap(double(timeout_us) / 1e6), SOAPY_SDR_TIMEOUT;
        // A full buffer stops the stream, but the host still gets all that the buffer holds.
        if (!buffer_end_ && now(rx_) - read_at_ > rx_.buffer) buffer_end_ = read_at_ + rx_.buffer;
        if (buffer_end_ && read_at_ >= *buffer_end_) return overflow(now(rx_) - read_at_);
        const long count = std::min({long(room), kFrameSamples, wanted_ > 0 ? wanted_ : 1L << 30});
        const long early = read_at_ + count - now(rx_);
        const double wait_s = clock_.wall_seconds(double(early) / rx_.rate_hz);
        nap(std::min(wait_s, double(timeout_us) / 1e6));
        if (wait_s > double(timeout_us) / 1e6) return SOAPY_SDR_TIMEOUT;
        if (overflow_at_ >= 0 && played_ >= overflow_at_)
            return overflow_at_ = -1, overflow(kLostSamples);
        hear(buffers, count);
        flags = SOAPY_SDR_HAS_TIME, time_ns = std::llround(double(read_at_) / rx_.rate_hz * 1e9);
        read_at_ += count, moved_ += count, wanted_ -= wanted_ > 0 ? count : 0;
        return int(count);
    }

private:
    struct Event {
        int code;
        long time;
        size_t channel;
    };

    bool has_failed(const char* how) const { return moved_ >= fail_at_ && failure_ == how; }
    void check_plug() const {
        if (has_failed("unplugged")) throw std::runtime_error("usb: LIBUSB_ERROR_NO_DEVICE");
    }
    bool is_silent(long timeout_us) const {
        check_plug();
        while (has_failed("stuck")) nap(1);
        return has_failed("silent") && (nap(double(timeout_us) / 1e6), true);
    }

    // Every transmit channel reports each event.
    void report(int code, long time) {
        for (size_t channel = 0; channel < tx_.channels; ++channel) {
            events_.push_back({code, time, channel});
            if (events_.size() > kMaxEvents) events_.pop_front();
        }
    }

    void start_burst(bool is_timed, long long time_ns) {
        arrival_ = std::max(now(tx_) + tx_.ticks(number("latency_s", 0)), timeline_.end() + 1);
        send_at_ = is_timed ? tx_.ticks(double(time_ns) / 1e9) : arrival_;
        if (bursts_ == number("late_burst", -1))
            arrival_ = std::max(arrival_, send_at_ + 2 * kFrameSamples);
        is_in_burst_ = true;
        is_dropping_ = false;
        is_late_ = send_at_ < arrival_;
        is_hit_ = bursts_ == number("underflow_burst", -1);
        if (is_late_) note("late", bursts_);
        if (!is_timed) note("untimed", bursts_);
    }

    // Each late packet is reported and dropped. The rest of the burst is still sent, unless the
    // stream's policy is to wait for the next burst.
    void take_packet(const Sample* samples, long count) {
        if (is_dropping_) return;
        if (send_at_ < arrival_) {
            report(SOAPY_SDR_TIME_ERROR, arrival_);
            send_at_ += count;
            is_dropping_ = drops_whole_bursts_;
            return;
        }
        if (is_late_ && burst_.empty()) note("tail_sent", bursts_);
        const bool is_hit = is_hit_ && burst_.size() > 2 * kFrameSamples;
        const long gap = is_hit ? 777 : burst_.empty() ? 0 : now(tx_) - send_at_;
        if (gap > 0) {
            note("underflow", bursts_);
            report(SOAPY_SDR_UNDERFLOW, send_at_);
            is_hit_ = false;
            is_dropping_ = drops_whole_bursts_;
            if (is_dropping_) return;
            burst_.resize(burst_.size() + std::min(gap, 1L << 16));
            send_at_ += gap;
        }
        send(samples, count);
    }

    void send(const Sample* samples, long count) {
        const size_t first = burst_.size(), start_up = tx_.ticks(kStartUpS);
        const bool is_connected = has_board(SOAPY_SDR_TX, tx_.first);
        for (long i = 0; i < count; ++i)
            burst_.push_back(first + i < start_up || !is_connected ? 0 : tx_.wire(samples[i]));
        timeline_.forget_before(now(tx_) - rx_.buffer);
        timeline_.add(send_at_, {burst_.begin() + long(first), burst_.end()});
        if (outgoing_) outgoing_->write(placement(), send_at_, count, &burst_[first]);
        if (first == 0) note("starts_at", send_at_);
        send_at_ += count;
    }

    void end_burst() {
        if (outgoing_) note_radiated(burst_, send_at_);
        flock(air_, LOCK_EX);
        const bool has_failed = lseek(air_, 0, SEEK_END) < kMaxAirBytes &&
                                write(air_, burst_.data(), burst_.size() * sizeof(Sample)) < 0;
        flock(air_, LOCK_UN);
        if (!is_dropping_ && !burst_.empty()) {
            if (!is_late_) note("sent", bursts_);
            report(has_failed ? SOAPY_SDR_STREAM_ERROR : 0, send_at_);
        }
        burst_.clear();
        ++bursts_;
        is_in_burst_ = false;
    }

    int overflow(long lost) {
        note("overflow", lost);
        buffer_end_.reset();
        if (rx_.channels > 1 && !is_rfnoc_) {
            lost += rx_.ticks(kRestartLeadS);
            is_start_late_ = number("latency_s", 0) > kRestartLeadS;
        }
        played_ += std::clamp(air_samples() - played_, 0L, lost), read_at_ += lost;
        return SOAPY_SDR_OVERFLOW;
    }

    long air_samples() const { return lseek(air_, 0, SEEK_END) / long(sizeof(Sample)); }

    void hear(void* const* buffers, long count) {
        const std::lock_guard lock(mutex_);
        const bool has_cable = args_.count("cable_db");
        Sample heard[kFrameSamples];
        if (!incoming_.empty())
            hear_others(heard, count);
        else
            has_cable ? hear_cable(heard, count) : hear_air(heard, count);
        const std::complex<double> turn = std::polar(1.0, 2 * M_PI * kOffsetHz / rx_.rate_hz);
        for (long i = 0; i < count; ++i, carrier_ *= has_cable ? 1 : turn)
            heard[i] *= Sample(carrier_);
        if (is_blocked()) std::fill_n(heard, count, 0);
        for (size_t row = 0; row < rx_.channels; ++row) {
            const size_t c = rx_.first + row;
            // This is the converter's noise, and above 30 dB of gain that of the amplifier too.
            const auto noise = float(has_cable ? 0.05 * std::hypot(1, db(rx_.gain_db[c] - 30)) : 1);
            const bool is_deaf = double(c) == number("dead", -1) || !has_board(SOAPY_SDR_RX, c) ||
                                 rx_.hz[c][1] != rx_.hz[rx_.first][1];
            const auto gain = Sample(std::polar(
                is_deaf ? 0 : db(rx_.gain_db[c] - rx_.gain_db[rx_.first]), double(2 * c)));
            for (long i = 0; i < count; ++i) {
                const Sample x =
                    heard[i] * gain + noise * noise_[(read_at_ + i + 30011 * c) & 0xFFFF];
                has_clipped_ |= std::max(std::abs(x.real()), std::abs(x.imag())) > 1;
                static_cast<Sample*>(buffers[row])[i] = rx_.wire(x + (has_cable ? 0 : 0.01f));
            }
        }
        if (std::exchange(has_clipped_, false)) note("clipped", read_at_);
    }

    void hear_others(Sample* out, long count) {
        std::fill_n(out, count, 0);
        const double carrier = rx_.hz[rx_.first][1] / rx_.rate_hz;
        for (Medium& other : incoming_) other.add(placement(), carrier, read_at_, count, out);
        if (!is_deaf_while_sending()) return;
        timeline_.mute(read_at_, count, rx_.ticks(kRecoveryS), out);
        Sample own[kFrameSamples];
        timeline_.read(read_at_, count, own);
        for (long i = 0; i < count; ++i) out[i] += own[i];
    }

    void hear_air(Sample* out, long count) {
        flock(air_, LOCK_SH);
        const long bytes = pread(air_, out, count * sizeof(Sample), played_ * sizeof(Sample));
        flock(air_, LOCK_UN);
        const long heard = std::max(bytes, 0L) / long(sizeof(Sample));
        std::fill(out + heard, out + count, 0);
        played_ += heard;
        // Once more noise has followed than any buffer holds, the air is sure to be decoded.
        if ((idle_ = heard ? 0 : idle_ + 1) == 1000) note("rx_drained", played_);
        if (args_.count("replay") && idle_ == 10) {
            note("replayed", played_);
            played_ = 0;
        }
    }

    // The cable carries the transmitter's signal after Rapp's amplifier model with p = 2.
    void hear_cable(Sample* out, long count) {
        timeline_.read(read_at_, count, out);
        const double gain = db(tx_.gain_db[tx_.first] + rx_.gain_db[rx_.first] - kUnityGainDb -
                               number("cable_db", 0));
        const double drive = db(tx_.gain_db[tx_.first] - kSaturatingGainDb);
        for (long i = 0; i < count; ++i) {
            const double power = std::norm(out[i]) * drive * drive;
            out[i] *= float(gain / std::sqrt(std::sqrt(1 + power * power)));
        }
    }

    const int air_;
    std::vector<Sample> noise_, burst_;
    Timeline timeline_;
    std::optional<Medium> outgoing_;
    std::deque<Medium> incoming_;
    const std::string failure_ = value(args_, "fail", "");
    const long fail_at_ = long(number("fail_at", 0));
    std::atomic<long> moved_ = 0;
    long overflow_at_ = long(number("overflow_at", -1)), played_ = 0, bursts_ = 0, idle_ = 0;
    long send_at_ = 0, read_at_ = 0, arrival_ = 0;
    // This many samples are still to be received, or -1 for a stream without an end.
    long wanted_ = 0;
    // While the receive buffer is full, this is the time after its last sample.
    std::optional<long> buffer_end_;
    std::optional<Claim> claim_;
    bool drops_whole_bursts_ = false, is_start_late_ = false, is_late_ = false;
    bool is_in_burst_ = false, is_dropping_ = false, is_hit_ = false, has_clipped_ = false;
    std::complex<double> carrier_ = number("level", 1);
    std::mutex mutex_;
    std::deque<Event> events_;
};

const SoapySDR::Registry registration(
    "zakotfs_test",
    [](const Kwargs& args) {
        if (value(args, "driver", "") != "zakotfs_test") return SoapySDR::KwargsList{};
        if (Claim::is_held_by_another(value(args, "claim", ""))) return SoapySDR::KwargsList{};
        Kwargs found{{"product", product(args)}};
        // `addr` among the arguments would make UHD's own drivers call that address.
        if (args.count("ip")) found["addr"] = args.at("ip"), found["fpga"] = "HG";
        return SoapySDR::KwargsList{found};
    },
    [](const Kwargs& args) -> SoapySDR::Device* { return new TestDevice(args); },
    SOAPY_SDR_ABI_VERSION);

}  // namespace
