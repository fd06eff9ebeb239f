// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/sample_ops.h"

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace gr::zakotfs {

/// Returns the number of samples in a run, the unit in which pulses are detected and blanked. It is
/// a multiple of 16 that divides an OFDM symbol.
inline int pulse_run(int fft_size) { return fft_size % 512 ? 16 : fft_size / 32; }

/// Finds pulsed interference in a slot, by an ordered-statistic CFAR test on the power of its runs.
///
/// A pulse must stand well over the slot's median power, and must have a sharp edge on each side.
/// The second test tells it from the peak of a fade. Its threshold rises with the speed of the
/// fading that the slot itself shows, so it needs no knowledge of the channel's Doppler shift.
class PulseDetector {
public:
    /// `longest` is the most samples that one call takes.
    PulseDetector(int fft_size, int carriers, int longest);

    /// Marks the runs that pulses hit, and returns their mean power over the median, or 0 if there
    /// are none. `crest` is the power of the signal's own pilot pulse over its mean power.
    float detect(std::span<const cfloat> samples, float crest);

    /// Sets the samples of the marked runs to `value`.
    void blank(std::span<cfloat> samples, cfloat value) const;
    bool is_hit(int sample) const { return is_hit_[sample / run_]; }

    /// Saves the marks from `first_sample` on, for a later detect() whose samples start there.
    void remember(int first_sample);
    /// Adds the saved marks to the present ones, and forgets them. Returns whether any were saved.
    bool recall();

private:
    void search(int from, int to, float usual, float crest);
    bool has_sharp_edges(int first, int end, float usual);
    float measure_fading();

    const int run_;                ///< The number of samples in a run.
    const int window_;             ///< The number of runs averaged on each side of an edge.
    const float symbols_per_run_;  ///< The number of data symbols in a run.
    std::vector<Level> levels_;
    std::vector<float> powers_, scratch_;
    std::vector<uint8_t> is_hit_, remembered_;
    std::optional<float> fading_factor_;  ///< It is measured only when a slot has a candidate.
};

}  // namespace gr::zakotfs
