// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_header.h>

#include "sync/path_finder.h"

#include <deque>

namespace gr::zakotfs {

/// One antenna's stream of samples, and its DC offset.
struct HeadInput {
    const SampleWindow* samples = nullptr;
    cfloat dc = 0;
};
using HeadInputs = std::array<HeadInput, kMaxAntennas>;
using AntennaWeights = std::array<float, kMaxAntennas>;

/// The second stage of detection: from a peak of the chirp search to the burst's timing, its
/// carrier frequency offset (CFO) and its header.
///
/// The chirp alone cannot separate delay from CFO. find() resolves them by maximising the
/// cross-ambiguity function of the second preamble symbol p over the delay d and the CFO e:
///
///     A(d, e) = |sum_t r[t + d] conj(p[t]) exp(-j 2 pi e t / fft_size)|^2.
///
/// read() then estimates the channel with HeadChannel, refines both values, and decodes the header.
/// Two antennas are joined by maximal-ratio combining. Sample indices refer to the first antenna.
class HeadReader {
public:
    /// The result of find().
    struct Preamble {
        bool is_worth_trying = false;  ///< The peak of A is high enough to try the header.
        bool is_clear = false;         ///< It is too high to be noise, even if the header fails.
        int64_t start = 0;             ///< The index of the chirp's first sample after its prefix.
        double offset = 0;             ///< The CFO in subcarrier spacings.
    };
    /// The result of read().
    struct Head {
        int64_t start = 0;        ///< As in Preamble, but aligned with the first path.
        double offset = 0;        ///< The refined CFO in subcarrier spacings.
        Skew skew = {};           ///< The delay of the second antenna.
        float long_echo = 0;      ///< The last echo's delay if it exceeds the design delay, or 0.
        bool has_pilots = false;  ///< The header's pilots were found. If not, it is a false alarm.
        bool is_sure = false;     ///< This is certainly a burst, so a failed header is retried.
        bool is_strong = false;   ///< The SNR is about 4 dB or more.
        AntennaWeights weights = {1, 0};  ///< They are inversely proportional to the noise powers.
        std::optional<BurstHeader> header = {};
        std::optional<Header2> header2 = {};
    };

    explicit HeadReader(const BurstConfig& config);

    /// find() and read() access the samples from `peak` - margin() to `peak` + span() + margin().
    int span(int symbols) const { return symbols * symbol_period_; }
    int margin() const { return config_.fft_size; }

    /// Searches for the delay and the CFO around a peak of the chirp search.
    Preamble find(const HeadInputs& inputs, int64_t peak);

    /// Tries to decode a header from the burst's first `symbols` symbols. A longer format-2 header
    /// may decode from these too, because its later symbols only repeat the coded bits.
    Head read(const HeadInputs& inputs, const Preamble& preamble, int symbols);

    /// Writes the cyclic power-delay profile of the last read(), with delay 0 at `head.start`.
    void delay_profile(const Head& head, std::span<float> profile) const;

    /// The delay of the second antenna in samples, as of the last header decoded.
    int skew() const { return skew_.samples(); }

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
