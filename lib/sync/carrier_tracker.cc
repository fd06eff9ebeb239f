// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/carrier_tracker.h"

#include "dsp/phasor.h"

namespace gr::zakotfs {
namespace {

// In a static channel |c| = SNR / (1 + SNR). This is its value at an SNR of -5 dB over the sampled
// band, below which the phase of c is mostly noise.
constexpr float kLeastCoherence = 0.25f;
// In Jakes fading at high SNR, c = J0(2 pi f_d), with the Doppler f_d in spacings. A strong signal
// with |c| below this value therefore has f_d > 0.27, which is treated as fast fading.
constexpr float kFastCoherence = 0.4f;
// In fast fading the c of one slot scatters by about 0.1, so it is summed over about
// 1 / (1 - 0.9) = 10 slots, across bursts.
constexpr float kForgetting = 0.9f;
// Each preamble's estimate is added to that sum with a weight equal to the scatter. It decides the
// result near f_d = 0.38, where J0 is zero.
constexpr float kPreambleWeight = 0.1f;
// Drift is tracked once a burst has lasted this many slots, with a time constant of as many slots.
// That averages out the fading, and with 1 ms slots it lags a drift of 1 kHz/s by only 64 Hz.
constexpr int kDriftSlots = 64;
// The correction is changed only in steps of at least this many spacings. The channel estimator
// absorbs a smaller offset without loss.
constexpr double kLeastStep = 0.05;

}  // namespace

void CarrierTracker::restart(double offset, bool is_strong) {
    offset_ = offset;
    tuned_ = offset;
    is_strong_ = is_strong;
    is_fast_ = false;
    slots_ = 0;
}

bool CarrierTracker::update(std::span<const Input> slots, int frames, int backoff) {
    const int number = slots_++;
    const bool is_first = number == 0;
    // The prefixes' correlation changes sign near 0.38 spacings of Doppler, and would mislead.
    if (config_.spread && !config_.spread->prefixes_show_offset) return is_first;
    if (!is_first && number < kDriftSlots && !is_fast_) return false;
    // An antenna's |c| rises with its SNR, so |c|^2 serves as its combining weight.
    cfloat correlation = 0;
    float weights = 1e-36f;
    for (const Input& slot : slots) {
        const cfloat own = correlate(slot.samples, frames, backoff, slot.dc);
        correlation += own * std::norm(own);
        weights += std::norm(own);
    }
    correlation /= weights;
    if (is_first && is_strong_ && std::abs(correlation) < kFastCoherence) {
        if (std::abs(offset_ - preamble_offset_) > 1) {
            // A jump of more than one spacing means another transmitter, so the averages restart.
            memory_ = 0;
            preamble_count_ = 0;
        }
        preamble_count_ = kForgetting * preamble_count_ + 1;
        preamble_offset_ += (offset_ - preamble_offset_) / preamble_count_;
        is_fast_ = true;
    }
    if (is_fast_) {
        memory_ =
            kForgetting * memory_ + correlation * float(frames) / float(config_.prefixes.size());
        offset_ = preamble_offset_;
        offset_ +=
            residual(memory_ + kPreambleWeight * float(preamble_count_) * phasor(preamble_offset_));
    } else if (!is_first) {
        // The added term pulls a weak correlation towards the present estimate.
        offset_ += residual(correlation + kLeastCoherence * phasor(offset_)) / kDriftSlots;
    } else if (std::abs(correlation) > kLeastCoherence) {
        offset_ += residual(correlation);
    }
    if (!is_first && std::abs(offset_ - tuned_) < kLeastStep) return false;
    tuned_ = offset_;
    return true;
}

// Returns c, the normalised correlation between the cyclic prefixes and their copies.
cfloat CarrierTracker::correlate(std::span<const cfloat> slot, int frames, int backoff,
                                 cfloat dc) const {
    std::complex<double> correlation = 0;
    double energy = 1e-36;
    int start = 0;
    for (int prefix : std::span(config_.prefixes).first(frames)) {
        const int count = prefix - backoff;
        const cfloat* const early = &slot[start];
        const cfloat* const late = early + config_.fft_size;
        // The first quarter is skipped, because it holds the echoes of the previous symbol.
        for (int n = count / 4; n < count; ++n) {
            correlation += (late[n] - dc) * std::conj(early[n] - dc);
            energy += (std::norm(early[n] - dc) + std::norm(late[n] - dc)) / 2;
        }
        start += prefix + config_.fft_size;
    }
    return cfloat(correlation / energy);
}

// Returns the offset that a correlation indicates minus offset_, wrapped to +-0.5 spacings.
double CarrierTracker::residual(cfloat correlation) const {
    return std::remainder(std::arg(correlation) / (2 * std::numbers::pi) - offset_, 1.0);
}

}  // namespace gr::zakotfs
