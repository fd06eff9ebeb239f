// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "cleanup/pulse_detector.h"
#include "cleanup/stream_cleaner.h"
#include "cleanup/tone_canceller.h"

namespace gr::zakotfs {

/// Removes interference from one slot, and reports what that costs each carrier and each instant.
///
/// The payload has no processing gain to spare, so this takes out as little as it can. Tones are
/// cancelled, bands are excised only where they are stronger than the signal, and pulses are
/// blanked. Every threshold is relative to the slot's own power.
///
/// In all methods, `background` is StreamCleaner's spectrum of the interference between bursts.
/// `offset` is the burst's carrier offset in carrier spacings, and `crest` is that of BurstShape.
class SlotCleaner {
public:
    explicit SlotCleaner(const BurstConfig& config);

    /// Returns whether these samples hold narrowband interference that is worth removing. They must
    /// be at least two OFDM symbols long.
    bool probe(std::span<const cfloat> samples, std::span<const float> background, double offset);

    /// Cancels tones and excises bands. `samples` are a slot with one more OFDM symbol on each
    /// side. Returns the slot alone, which is valid until the next call.
    std::span<const cfloat> remove_narrowband(std::span<const cfloat> samples,
                                              std::span<const float> background, double offset,
                                              float crest, SlotConditions& conditions);

    /// Returns the slot with the samples of any pulses set to `dc`, the receiver's DC offset. The
    /// FFT windows start `backoff` samples before the end of each cyclic prefix.
    std::span<const cfloat> blank_pulses(std::span<const cfloat> slot, int frames, int backoff,
                                         float crest, cfloat dc, SlotConditions& conditions);

private:
    int find_tone(double offset);
    ToneCanceller::Tone cancel_tones(std::span<cfloat> block, double offset, bool has_pulses);
    float local_reference(int cell);
    bool mark_bands(std::span<const float> background);
    float weak_interference(std::span<const float> background, int cell) const;
    int lowest_cell(double offset) const;
    float mean_in_band(double offset) const;
    void find_strongest_band(SlotConditions& out) const;
    void describe_carrier_noise(double offset, SlotConditions& out);

    const BurstConfig& config_;
    BlockSpectrum spectrum_;
    ToneCanceller tones_;
    PulseDetector pulses_;
    Aligned<cfloat> work_;
    std::vector<float> scratch_;
    std::vector<float> spike_thresholds_;
    std::vector<float> background_;  ///< The background, without the tones that were cancelled.
};

}  // namespace gr::zakotfs
