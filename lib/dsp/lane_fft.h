// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <vector>

namespace gr::zakotfs {

/// Tables for an in-place mixed-radix Cooley-Tukey FFT that transforms one frame in each SIMD lane.
/// lane_fft-inl.h has the transforms.
///
/// The equalizer only multiplies point by point between transforms, so time samples may stay in
/// digit-reversed order, and a slot's frames never leave their lanes. That makes it several times
/// faster there than FFTW, which vectorises within one transform.
struct LaneFft {
    struct Stage {
        int radix;                     // A block is split into this many parts,
        int step;                      // each of this many points.
        std::vector<cfloat> twiddles;  // exp(+j 2 pi i r / (radix step)) at i (radix - 1) + r - 1
        std::vector<cfloat> roots;     // exp(+j 2 pi r / radix)
    };

    // A frame has an even number of subcarriers, at most 3300, so no prime factor exceeds this.
    static constexpr int kMaxRadix = 1649;

    explicit LaneFft(int points);

    int size;
    std::vector<Stage> stages;
    std::vector<int> position;  // where time sample n is stored
};

}  // namespace gr::zakotfs
