// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sync/second_stage.h"

namespace gr::zakotfs {

/// The largest sample clock offset: 40 ppm at each of two radios, and a margin.
constexpr double kMaxClockOffset = 100e-6;

/// Tracks the sample clock offset through a long burst, with a second-order delay-locked loop.
///
/// The timing error e is the shift that maximises the correlation between the power-delay profile
/// of a slot's pilots and that of the preamble. After each slot, with loop gain g,
///
///     rate += (g^2 / 5) e,    timing += g e + rate.
///
/// Only whole samples are applied, between slots. Each slot has its own channel estimate, so these
/// steps are harmless and no resampler is needed.
class TimingTracker {
public:
    TimingTracker(const BurstConfig& config, SymbolReader& reader, int slot_samples);

    /// Starts a burst, with the preamble's power-delay profile as the reference.
    void restart(std::span<const float> delay_profile, const AntennaWeights& weights);

    /// Takes a slot's FFT windows, (antennas, F, fft_size). Returns the number of samples by which
    /// the next slot starts later than its nominal position.
    int step(const cfloat* frames, const BurstShape& shape);

private:
    double measure(const cfloat* frames, const BurstShape& shape);

    const BurstConfig& config_;
    SymbolReader& reader_;
    const int search_;       // The largest shift that is tried, in samples.
    const int reach_;        // The reference extends this many samples on each side of delay 0.
    const double max_rate_;  // The largest drift, in samples for each slot.
    const double gain_;
    Aligned<cfloat> symbol_;
    Aligned<cfloat> carriers_;
    std::vector<float> reference_;
    std::vector<float> profile_;
    std::vector<float> matches_;
    AntennaWeights weights_ = {};
    double fraction_ = 0;  // The part of the timing estimate that has not been applied yet.
    double rate_ = 0;      // The estimated drift, in samples for each slot.
};

}  // namespace gr::zakotfs
