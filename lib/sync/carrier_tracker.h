// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

namespace gr::zakotfs {

/// Estimates and tracks the carrier frequency offset (CFO) from the cyclic prefixes, with van de
/// Beek's estimator. For an FFT of size n, and sums over the prefixes of a slot,
///
///     c = sum r[t + n] conj(r[t]) / sum |r[t]|^2,    CFO = arg(c) / 2 pi  (modulo 1 spacing).
///
/// This centres the correction on the Doppler spectrum. The preamble is too short to do so: during
/// a fade its estimate can lie beyond the edge of that spectrum. Each slot has its own channel
/// estimate, so the phase steps that a new correction causes between slots are harmless.
class CarrierTracker {
public:
    explicit CarrierTracker(const BurstConfig& config) : config_(config) {}

    /// Starts a burst from the preamble's CFO estimate, in spacings, and whether its SNR was high.
    void restart(double offset, bool is_strong);

    /// The samples of one slot at one antenna, and their DC offset.
    struct Input {
        std::span<const cfloat> samples;
        cfloat dc;
    };
    /// Takes the next slot of each antenna. Returns true if offset() has been updated.
    bool update(std::span<const Input> slots, int frames, int backoff);

    /// The CFO to remove, in spacings.
    double offset() const { return tuned_; }

private:
    cfloat correlate(std::span<const cfloat> slot, int frames, int backoff, cfloat dc) const;
    double residual(cfloat correlation) const;

    const BurstConfig& config_;
    double offset_ = 0;  // The present estimate.
    double tuned_ = 0;   // The estimate that is being applied.
    // In fast fading, these are averaged across bursts with exponential forgetting.
    cfloat memory_ = 0;           // The sum of the slots' correlations.
    double preamble_offset_ = 0;  // The mean of the preambles' estimates.
    double preamble_count_ = 0;   // The effective number of preambles in that mean.
    int slots_ = 0;
    bool is_strong_ = false;
    bool is_fast_ = false;
};

}  // namespace gr::zakotfs
