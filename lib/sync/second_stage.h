// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_header.h>

#include "sync/path_finder.h"

namespace gr::zakotfs {

/// One antenna's stream of samples, and its DC offset.
struct HeadInput {
    const SampleWindow* samples = nullptr;
    cfloat dc = 0;
};
using HeadInputs = std::array<HeadInput, kMaxAntennas>;
using AntennaWeights = std::array<float, kMaxAntennas>;

/// The second stage of detection: from a peak of the chirp search to the burst's timing, its
/// carrier frequency offset (CFO) and its header. Sample indices refer to the first antenna.
///
/// find() and read() may access the samples from one symbol before the peak until one symbol after
/// the last that they are asked to read.
class SecondStage {
public:
    /// The result of find().
    struct Preamble {
        bool is_worth_trying = false;  ///< The match is good enough to try the header.
        bool is_clear = false;         ///< It is too good to be noise, even if the header fails.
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
        std::array<float, kMaxAntennas> noises = {};  ///< As in HeaderReading, or else 0.
    };

    virtual ~SecondStage() = default;

    /// Searches for the delay and the CFO around a peak of the chirp search.
    virtual Preamble find(const HeadInputs& inputs, int64_t peak) = 0;

    /// Tries to decode a header from the burst's first `symbols` symbols. A longer format-2 header
    /// may decode from these too, because its later symbols only repeat the coded bits.
    virtual Head read(const HeadInputs& inputs, const Preamble& preamble, int symbols) = 0;

    /// Writes the cyclic power-delay profile of the last read(), with delay 0 at `head.start`.
    virtual void delay_profile(const Head& head, std::span<float> profile) const = 0;

    /// The delay of the second antenna in samples, as of the last header decoded.
    virtual int skew() const = 0;
};

}  // namespace gr::zakotfs
