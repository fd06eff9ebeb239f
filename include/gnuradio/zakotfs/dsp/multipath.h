// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <cstdint>
#include <span>
#include <vector>

namespace gr::zakotfs {

/// Fractional delays use a Kaiser-windowed sinc of twice this many taps, so each class below
/// delays by this many samples more than asked. The error is under -70 dB for signals that fill
/// up to 80% of the sample rate.
constexpr int kInterpolatorLatency = 14;

/// A tapped delay line with fractional delays and Doppler shifts, for a stream of samples:
///
///     r(t) = sum_i gain_i x(t - delay_i) exp(j 2 pi doppler_i (t - delay_i)).
class Multipath {
public:
    /// `delays` are in samples, from 0 to 2^20.
    explicit Multipath(std::span<const double> delays);

    /// Sets each path's gain, and its Doppler shift in cycles per sample, and restarts time at 0.
    /// If there are R values for each path, up to 64, a path is the sum of R rays with one delay.
    void set_paths(std::span<const cfloat> gains, std::span<const double> dopplers);

    /// `out` is as long as `in`, and may be `in`.
    void apply(std::span<const cfloat> in, std::span<cfloat> out);

private:
    struct Path {
        double delay;
        int lag = 0;  // The delay of the first tap. The last tap reads the oldest sample.
        std::vector<float> taps;
    };
    std::vector<Path> paths_;
    std::vector<cfloat> gains_;     // (paths, rays)
    std::vector<double> dopplers_;  // (paths, rays)
    std::vector<cfloat> turns_;     // Each ray's Doppler phasor over its first few samples.
    // The input's history, followed by the chunk that is being processed.
    std::vector<float> re_;
    std::vector<float> im_;
    int history_ = 0;
    int64_t time_ = 0;
};

/// Resamples a stream to model a receiver whose sample clock is `ppm` slower than the
/// transmitter's.
class ClockOffset {
public:
    /// `ppm` lies within +-10,000.
    explicit ClockOffset(double ppm);

    /// Returns the largest number of samples that apply() can write for `count` input samples.
    size_t max_output(size_t count) const;

    /// Consumes all of `in`, and returns the number of samples written.
    size_t apply(std::span<const cfloat> in, std::span<cfloat> out);

private:
    double step_;
    int64_t taken_ = 0;
    int64_t made_ = 0;
    std::vector<float> table_;
    std::vector<cfloat> window_;
};

}  // namespace gr::zakotfs
