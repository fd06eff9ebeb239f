// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

#include "sync/symbol_reader.h"

#include <optional>

namespace gr::zakotfs {

/// The first stage of detection: a matched filter for the preamble's chirp c, followed by a
/// constant false-alarm rate (CFAR) detector.
///
///     y[t] = |sum_m r[t + m] conj(c[m])|^2,    a candidate where y[t] > threshold * mean(y).
///
/// A carrier frequency offset of e spacings only moves a chirp's peak, by e fft_size / K samples
/// earlier, so one filter serves every offset. The mean is taken over the symbols before and after
/// the peak, which makes the false-alarm rate independent of the input level and of tones.
///
/// Two more cases give candidates. Directly after a much stronger burst, a peak need not be the
/// local maximum, so that falling edge is examined too. A chirp in a deep fade is weak beside its
/// neighbours, so a peak also counts if its normalised cross-correlation passes the threshold.
///
/// The filter's output is summarised in "runs", each an eighth of a symbol, by its sum and maximum.
class ChirpSearch {
public:
    explicit ChirpSearch(const BurstConfig& config);

    /// Returns the next sample index at which the chirp may start, after its cyclic prefix.
    /// Returns std::nullopt if more samples are needed.
    std::optional<int64_t> next(const SampleWindow& samples);

    /// A burst is known to last until this sample index, and the threshold is higher until then.
    int64_t busy_until = 0;

private:
    const cfloat* decimate(const cfloat* block);
    void filter_block(const SampleWindow& samples);
    enum Verdict { kNothing, kPeak, kFallingEdge };
    float threshold_at(int64_t sample) const;
    Verdict judge(int64_t run) const;
    float expected_level(int64_t run) const;
    bool is_coherent(int64_t run) const;
    float mean_level(int64_t first_run, int runs) const;
    int64_t strongest(int64_t run, int from, int to) const;
    const Level& level(int64_t run) const { return levels_[run & (kRing - 1)]; }

    static constexpr int kRunsPerSymbol = 8;
    static constexpr int kSymbolsPerBlock = 4;
    static constexpr int kRing = 64;  // The ring buffers hold this many runs.
    const int block_;                 // The length of an FFT block, in input samples.
    const int decimation_;
    const int run_;    // The length of a run, in decimated samples.
    const int guard_;  // The CFAR guard interval, in runs. It covers the channel's delay spread.
    const bool is_narrow_;
    const float threshold_;
    Fft forward_;
    Fft inverse_;
    Aligned<cfloat> filter_;
    Aligned<cfloat> decimated_;
    Aligned<cfloat> spectrum_;
    Aligned<cfloat> output_;
    std::vector<float> power_;   // A ring of y[t].
    std::vector<Level> levels_;  // A ring of the output's sum and maximum in each run.
    std::vector<Level> inputs_;  // A ring of the same for the input.
    float input_gain_ = 0;       // The mean of y for in-band noise with an energy of 1 in each run.
    float ahead_[kRing] = {};    // A ring of the mean of y over the symbol that starts at each run.
    int64_t filtered_ = 0;       // The number of runs filtered so far.
    int64_t examined_ = 0;       // The number of runs judged so far.
    std::optional<int64_t> second_half_;  // A candidate that is waiting for the next call.
};

}  // namespace gr::zakotfs
