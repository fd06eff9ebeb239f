// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sync/second_stage.h"

#include <deque>

namespace gr::zakotfs {

/// The second stage of detection for channels that change little within a symbol.
///
/// The chirp alone cannot separate delay from CFO. find() resolves them by maximising the
/// cross-ambiguity function of the second preamble symbol p over the delay d and the CFO e:
///
///     A(d, e) = |sum_t r[t + d] conj(p[t]) exp(-j 2 pi e t / fft_size)|^2.
///
/// read() then estimates the channel with HeadChannel, refines both values, and decodes the header.
/// Two antennas are joined by maximal-ratio combining. Sample indices refer to the first antenna.
class HeadReader final : public SecondStage {
public:
    explicit HeadReader(const BurstConfig& config);

    Preamble find(const HeadInputs& inputs, int64_t peak) override;
    Head read(const HeadInputs& inputs, const Preamble& preamble, int symbols) override;
    void delay_profile(const Head& head, std::span<float> profile) const override;
    int skew() const override { return skew_.samples(); }

private:
    Head read_at(const HeadInputs& inputs, Head head, bool is_clear);
    void demodulate(const HeadInputs& inputs, const Head& head);
    float pilot_score();
    void weigh(Head& head, int from, int to);
    void correct_offset(Head& head);
    void correct_timing(Head& head);
    void centre_on_slopes(const HeadInputs& inputs, Head& head);
    template <size_t kBits>
    std::array<float, kBits> soft_bits(const std::vector<cfloat>& signs, const Head& head) const;
    bool decode(Head& head);

    const BurstConfig& config_;
    SymbolReader reader_;
    const int antennas_;
    const int symbol_period_;   // The length of a symbol with its cyclic prefix.
    const double bin_samples_;  // The number of samples in a delay bin.
    const int reach_;           // The value of head_reach().
    const int hypotheses_;      // The CFO search covers this many half spacings on each side of 0.
    std::deque<HeadChannel> channels_;
    int symbols_ = 0;      // The number of symbols that read() is using.
    float coherence_ = 0;  // The channel's correlation coefficient between consecutive symbols.
    int last_half_ = 0;    // The CFO of the last definite preamble, in half spacings.
    bool was_format2_ = false;
    Skew skew_;
    std::array<PathProfile, kMaxAntennas> paths_;
    std::vector<cfloat> sent_;      // The subcarriers rebuilt from a decoded header, (H, K).
    std::vector<float> strengths_;  // The peak of each CFO hypothesis, or -1 if it is untried.
};

}  // namespace gr::zakotfs
