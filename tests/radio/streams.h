// SPDX-License-Identifier: GPL-3.0-or-later
// The test device's clock, its transmit buffer, its claim, and the channel between two devices.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <thread>
#include <vector>

using Sample = std::complex<float>;

/// The radio's time, which may run slower than the wall's.
class Clock {
public:
    /// Clocks that are `common` agree, if they are given one speed.
    explicit Clock(bool common) : is_common_(common) {}
    double seconds() const {
        return base_s_ + speed_ * std::chrono::duration<double>(Wall::now() - since_).count();
    }
    void set_speed(double speed) {
        base_s_ = is_common_ ? 0 : seconds();
        since_ = is_common_ ? Wall::time_point() : Wall::now(), speed_ = speed;
    }
    double wall_seconds(double radio_s) const { return radio_s / speed_; }

private:
    using Wall = std::chrono::steady_clock;
    bool is_common_;
    Wall::time_point since_ = Wall::now();
    double base_s_ = 100, speed_ = 1;
};

inline void nap(double seconds) {
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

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

private:
    struct Piece {
        long start;
        std::vector<Sample> samples;
        long end() const { return start + long(samples.size()); }
    };
    std::deque<Piece> pieces_;
    long end_ = 0;
};

/// The channel from one device to another: a ring of timed samples, in a file that both map.
class Medium {
public:
    explicit Medium(const std::string& path) {
        const int file = open(path.c_str(), O_RDWR | O_CREAT, 0644);
        if (ftruncate(file, kBytes)) throw std::runtime_error("cannot make " + path);
        ring_ =
            static_cast<Entry*>(mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
        close(file);
    }
    Medium(const Medium&) = delete;
    ~Medium() { munmap(ring_, kBytes); }

    void write(long time, long count, const Sample* samples) {
        for (long t = time; t < time + count; ++t) ring_[t % kSize] = {t, *samples++};
    }
    void read(long time, long count, Sample* out) const {
        for (long t = time; t < time + count; ++t)
            *out++ = ring_[t % kSize].time == t ? ring_[t % kSize].sample : 0;
    }

private:
    struct Entry {
        long time;
        Sample sample;
    };
    static constexpr long kSize = 1 << 21, kBytes = kSize * sizeof(Entry);
    Entry* ring_;
};
