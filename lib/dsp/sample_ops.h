// SPDX-License-Identifier: GPL-3.0-or-later
// SIMD loops over time samples that VOLK does not have.
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <span>

namespace gr::zakotfs {

/// Copies samples, with zero for every part that is NaN, infinite or beyond +-1e12.
void copy_finite(std::span<const cfloat> in, cfloat* out);

struct Moments {
    cfloat mean;
    float variance;
};
/// Returns the mean and the variance of at least one sample.
Moments moments(std::span<const cfloat> in);

/// Removes a DC offset and a frequency offset: out[n] = (in[n] - offset) ramp[n] factor.
void derotate(std::span<const cfloat> in, cfloat offset, const cfloat* ramp, cfloat factor,
              cfloat* out);

/// Decimates by 2: out[n] = in[2n] / 2 + in[2n + 1] + in[2n + 2] / 2, with zero after the end.
/// The length must be a multiple of 64. `out` may be `in`.
void halve_rate(std::span<const cfloat> in, cfloat* out);

/// The sum and the maximum of the power over a run of samples.
struct Level {
    float total;
    float peak;
};
/// Writes power = |in|^2, and the Level of each `run` consecutive samples.
void power_levels(const cfloat* in, int run, std::span<Level> levels, float* power);

constexpr int kPathGroup = 64;
constexpr size_t kMaxRays = 64;
constexpr size_t kRayTurns = 17;

/// Adds one fading path to `out`: out[n] += sum_r gains[r] z_r^n sum_k taps[k] x[n - k].
/// The length must be a multiple of kPathGroup. `turns` holds each ray's Doppler phasors, from
/// z_r^0 to z_r^(kRayTurns - 1).
void add_path(const float* re, const float* im, std::span<const float> taps, const cfloat* gains,
              std::span<const cfloat> turns, std::span<cfloat> out);

}  // namespace gr::zakotfs
