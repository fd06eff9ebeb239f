// SPDX-License-Identifier: GPL-3.0-or-later
// The test device's clock, its transmit buffer, its claim, and the channel between two devices.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <filesystem>
#include <fstream>
#include <optional>
#include <stdexcept>
#include <thread>
#include <vector>

using Sample = std::complex<float>;

/// The radio's time, which may run slower than the wall's.
class Clock {
public:
    /// Clocks that are `common` keep in step, if they are given one speed. One with an `error`
    /// runs faster by that share, and starts afresh in each process, as a USRP's does.
    Clock(bool common, std::optional<double> error) : is_common_(common), error_(error) {}
    double seconds() const { return base_s_ + scale() * speed_ * elapsed_s(); }
    void set_speed(double speed) {
        base_s_ = is_common_ ? 0 : seconds();
        since_ = is_common_ ? Wall::time_point() : Wall::now(), speed_ = speed;
        if (is_common_ && error_) base_s_ = 1 - seconds();
    }
    double wall_seconds(double radio_s) const { return radio_s / speed_; }
    /// A common clock reads `base_s() + scale() * t` at the true time t.
    double base_s() const { return base_s_; }
    double scale() const { return 1 + error_.value_or(0); }

private:
    using Wall = std::chrono::steady_clock;
    double elapsed_s() const { return std::chrono::duration<double>(Wall::now() - since_).count(); }
    bool is_common_;
    std::optional<double> error_;
    Wall::time_point since_ = Wall::now();
    double base_s_ = 100, speed_ = 1;
};

inline void nap(double seconds) {
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

struct Timeout {
    explicit Timeout(long us)
        : end(std::chrono::steady_clock::now() + std::chrono::microseconds(us)) {}
    bool has_passed() const { return std::chrono::steady_clock::now() > end; }
    std::chrono::steady_clock::time_point end;
};

/// An X310's claim, kept in a file. Its holder renews it, and releases it on closing the device.
/// The claim of a process that was killed lapses after 2 s.
class Claim {
public:
    explicit Claim(const std::string& path) : path_(path) {
        std::ofstream(path) << getpid();
        renewer_ = std::thread([this] {
            for (; !is_released_; nap(0.05)) std::filesystem::last_write_time(path_, Files::now());
        });
    }
    ~Claim() {
        is_released_ = true;
        renewer_.join();
        std::filesystem::remove(path_);
    }

    static bool is_held_by_another(const std::string& path) {
        pid_t holder = getpid();
        std::ifstream(path) >> holder;
        std::error_code is_missing;
        const auto renewed = std::filesystem::last_write_time(path, is_missing);
        return !is_missing && holder != getpid() &&
               Files::now() - renewed < std::chrono::seconds(2);
    }

private:
    using Files = std::chrono::file_clock;
    const std::string path_;
    std::atomic<bool> is_released_ = false;
    std::thread renewer_;
};

/// What has been given to the transmitter, by the time at which it goes out. Times are in samples.
class Timeline {
public:
    void add(long start, std::vector<Sample> samples) {
        end_ = start + long(samples.size());
        pieces_.push_back({start, std::move(samples)});
    }
    long end() const { return end_; }

    long unsent(long now) const {
        long count = 0;
        for (auto piece = pieces_.rbegin(); piece != pieces_.rend() && piece->end() > now; ++piece)
            count += piece->end() - std::max(piece->start, now);
        return count;
    }

    void forget_before(long time) {
        while (!pieces_.empty() && pieces_.front().end() <= time) pieces_.pop_front();
    }

    void read(long start, long count, Sample* out) const {
        std::fill_n(out, count, 0);
        auto piece =
            std::ranges::partition_point(pieces_, [&](auto& p) { return p.end() <= start; });
        for (; piece != pieces_.end() && piece->start < start + count; ++piece)
            for (long t = std::max(start, piece->start); t < std::min(start + count, piece->end());
                 ++t)
                out[t - start] = piece->samples[t - piece->start];
    }

    /// Silences the samples at which the transmitter is on, or was within the last `recovery`.
    void mute(long start, long count, long recovery, Sample* out) const {
        auto piece = std::ranges::partition_point(
            pieces_, [&](auto& p) { return p.end() + recovery <= start; });
        for (; piece != pieces_.end() && piece->start < start + count; ++piece)
            std::fill(out + std::max(piece->start - start, 0L),
                      out + std::min(piece->end() + recovery - start, count), 0);
    }

private:
    struct Piece {
        long start;
        std::vector<Sample> samples;
        long end() const { return start + long(samples.size()); }
    };
    std::deque<Piece> pieces_;
    long end_ = 0;
};

/// How a device's samples lie in true time. Its sample `base + scale * t` is at the true sample t.
/// A signal between two devices is delayed by the sum of their `delay`s, in samples.
struct Placement {
    double base, scale, delay;
};

/// What one device radiates: a ring of timed samples, in a file that it and its listeners map.
class Medium {
public:
    explicit Medium(const std::string& path) {
        const int file = open(path.c_str(), O_RDWR | O_CREAT, 0644);
        if (ftruncate(file, sizeof(Shared))) throw std::runtime_error("cannot make " + path);
        shared_ = static_cast<Shared*>(
            mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        close(file);
    }
    Medium(const Medium&) = delete;
    ~Medium() { munmap(shared_, sizeof(Shared)); }

    /// Forgets the samples of an earlier process, whose clock was another.
    void clear() { std::ranges::fill(shared_->ring, Entry{}); }

    void write(const Placement& sender, long time, long count, const Sample* samples) {
        shared_->sender = sender;
        for (long t = time; t < time + count; ++t) shared_->ring[t % kSize] = {t, *samples++};
    }

    /// Adds the signal to a listener's samples. The difference between the two clocks resamples
    /// it, and shifts a carrier of `carrier` cycles in each sample.
    void add(const Placement& listener, double carrier, long time, long count, Sample* out) {
        const Placement sender = shared_->sender;
        const double ratio = sender.scale / listener.scale;
        const double start = sender.base + (double(time) - listener.base) * ratio -
                             (sender.delay + listener.delay) * sender.scale;
        if (start < kTaps) return;
        const double turn = 2 * M_PI * carrier * (ratio - 1);
        const auto step = Sample(std::polar(1.0, turn));
        for (long first = 0; first < count; first += kRun) {
            const long run = std::min(kRun, count - first);
            const double position = start + double(first) * ratio;
            const long before = long(position) - (kTaps / 2 - 1);
            std::array<Sample, kRun + kTaps> near;
            for (long i = 0; i < run + kTaps; ++i) near[i] = at(before + i);
            if (std::all_of(&near[0], &near[0] + run + kTaps, [](Sample x) { return x == 0.f; }))
                continue;
            const auto taps = interpolator(position - std::floor(position));
            auto phasor = Sample(std::polar(1.0, turn * double(time + first)));
            for (long i = 0; i < run; ++i, phasor *= step) {
                Sample sum = 0;
                for (long k = 0; k < kTaps; ++k) sum += taps[k] * near[i + k];
                out[first + i] += sum * phasor;
            }
        }
    }

private:
    // Over a run of samples, 80 ppm move the signal by a hundredth of a sample.
    static constexpr long kSize = 1 << 21, kTaps = 8, kRun = 128;
    struct Entry {
        long time;
        Sample sample;
    };
    struct Shared {
        Placement sender;
        Entry ring[kSize];
    };

    Sample at(long time) const {
        const Entry& entry = shared_->ring[time % kSize];
        return entry.time == time ? entry.sample : 0;
    }

    // This is a sinc under a Hann window.
    static std::array<float, kTaps> interpolator(double fraction) {
        std::array<float, kTaps> taps;
        for (long k = 0; k < kTaps; ++k) {
            const double x = M_PI * (double(k - (kTaps / 2 - 1)) - fraction);
            taps[k] = float((x == 0 ? 1 : std::sin(x) / x) * (1 + std::cos(2 * x / kTaps)) / 2);
        }
        return taps;
    }

    Shared* shared_;
};
