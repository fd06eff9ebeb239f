// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <span>
#include <vector>

namespace gr::zakotfs {

/// Crest factor reduction by peak cancellation, on a stream of samples.
///
/// Each stage interpolates its input x at one instant between the samples, takes what exceeds a
/// threshold A there, and subtracts a band-limited copy of that excess (* is convolution):
///
///     y = interpolator * x,    e = y max(1 - A / |y|, 0),    output = x - pulse * e.
///
/// waveform/crest.py designs the stages. The output lags the input by latency() samples, and does
/// not depend on how the stream is divided between calls. An object is not thread-safe.
class PeakCanceller {
public:
    /// Both filters have an odd number of taps, and their middle tap has no delay.
    struct Stage {
        std::vector<float> interpolator;
        std::vector<float> pulse;
    };

    /// Throws std::invalid_argument if there are no stages, or a filter's length is even.
    explicit PeakCanceller(std::vector<Stage> stages);

    size_t latency() const { return latency_; }

    /// Forgets all earlier samples, and sets the threshold A, which must be positive.
    void restart(float threshold);

    /// Processes the next samples. `out` has the size of `in`, and may be `in`.
    void apply(std::span<const cfloat> in, std::span<cfloat> out);

private:
    std::vector<Stage> stages_;
    size_t latency_ = 0;
    float threshold_ = 1;
    std::vector<cfloat> history_;  // The last 2 latency() input samples.
    std::vector<cfloat> block_;
    std::vector<float> scratch_;
};

}  // namespace gr::zakotfs
