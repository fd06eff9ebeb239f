// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/receive/equalizer.h>

#include "dsp/lane_fft.h"

#include <vector>

namespace gr::zakotfs {

constexpr int kMaxFrames = 16;

/// One value for each frame of a slot. It is also large enough for a SIMD vector of any back end.
struct alignas(64) FrameValues {
    float at[kMaxFrames] = {};
};

/// A Circulant with its FFT tables.
struct Padding {
    explicit Padding(const Circulant& circulant);

    LaneFft fft;
    std::vector<cfloat> term_shapes;  // These are in the FFT's time order, and divided by its size.
    float error;
};

/// Tables and scratch space. Delay-Doppler points are stored at `point_position`, times
/// `point_twiddle`, and carriers at `carrier_position`: in that form the IDFZT is N in-place
/// FFTs of length M, and a factor sqrt(M) that is folded into the channel.
struct Equalizer::State {
    explicit State(const EqualizerConfig& settings);

    EqualizerConfig config;
    int carriers;
    LaneFft delay_fft;
    std::vector<Padding> paddings;
    std::vector<int> point_position;
    std::vector<int> carrier_position;
    std::vector<cfloat> point_twiddle;
    std::vector<FrameValues> mask;
    std::vector<uint8_t> is_always_data;  // For each point, whether every frame has data there.
    // The pilots on the subcarriers.
    std::vector<FrameValues> pilots_re;
    std::vector<FrameValues> pilots_im;
    // The index of each frame's first data symbol, followed by the slot's total.
    std::vector<int> first_symbol;

    using Buffer = std::vector<FrameValues>;
    // These buffers hold complex values. The last two are for a second antenna.
    Buffer gains, solution, residual, direction, product, spread, gathered;
    Buffer second_residual, second_product;
    Buffer band, band_columns;  // These hold complex values for BandSolver.
    // These buffers hold real values.
    Buffer error, scale, inverse_gain, weights, node_error;
};

/// The arguments of Equalizer::equalize or backproject for one slot. Absent ones are null.
struct SlotArguments {
    const cfloat* received;
    const cfloat* channel;
    const cfloat* mean;
    const float* noise;
    const float* prior_variance;
    const float* weights;
    float target_variance;
    cfloat* out;
    float* variance;
    const float* by_carrier;  // This is carrier_noise or carrier_gains.
    bool may_retry = false;   // The caller can ask again for a more accurate solution.
};

struct Solution {
    int steps = 0;
    bool is_short = false;  // The solver met the target, and stopped short of the MMSE.
};

Solution equalize_slot(Equalizer::State& state, const SlotArguments& slot);
void backproject_slot(Equalizer::State& state, const SlotArguments& slot);

}  // namespace gr::zakotfs
