// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <span>
#include <vector>

namespace gr::zakotfs {

/// A FIR filter with real taps, for a stream of complex samples: y[n] = sum_k taps[k] x[n - k].
///
/// The output does not depend on how the stream is divided between calls. An object is not
/// thread-safe.
class FirFilter {
public:
    /// Throws std::invalid_argument if there are no taps.
    explicit FirFilter(std::span<const float> taps);

    /// Filters the next samples. `out` has the size of `in`, and may be `in`.
    void apply(std::span<const cfloat> in, std::span<cfloat> out);

private:
    size_t history_;
    std::vector<float> reversed_;  // The taps from last to first, followed by zeros.
    std::vector<cfloat> window_;   // The last history_ samples, followed by the current block.
    std::vector<cfloat> block_;
};

}  // namespace gr::zakotfs
