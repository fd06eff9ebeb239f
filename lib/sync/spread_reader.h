// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sync/second_stage.h"

#include <deque>

namespace gr::zakotfs {

/// The second stage of detection for doubly spread channels. ChirpSearch is the first.
///
/// Such a channel spreads the cross-ambiguity A(d, f) of the second preamble symbol (head_reader.h)
/// over many cells of delay d and offset f, none of which need be high. So find() sums a whole
/// region of the design's size. With A scaled to a mean of 1, the statistic is
///
///     sum over the region of max(A(d, f) - knee, 0).
///
/// The knee is a threshold. It leaves out the cells that hold only noise, which matters when the
/// paths are few. read() passes the samples to SpreadHeads::read, which the Python package supplies
/// in receive/sync/spread_header.py.
class SpreadReader final : public SecondStage {
public:
    /// `config` has the numerology of the preamble and header.
    explicit SpreadReader(const BurstConfig& config);

    Preamble find(const HeadInputs& inputs, int64_t peak) override;
    Head read(const HeadInputs& inputs, const Preamble& preamble, int symbols) override;
    void delay_profile(const Head& head, std::span<float> profile) const override;
    int skew() const override { return skew_.samples(); }

private:
    // What the delays hold at one offset.
    struct Row {
        float excess = 0;  // The row's part of the statistic.
        float peak = 0;    // The highest cell.
        int delay = 0;     // That cell's delay from the chirp's peak.
    };
    Row measure(int half_spacings);

    const BurstConfig& config_;
    SymbolReader reader_;
    const double bin_samples_;  // The samples in a delay bin.
    const int delays_;          // The region reaches this many samples to each side.
    const int rows_;            // The region covers this many offsets, half a spacing apart.
    const int hypotheses_;      // Offsets of up to this many half spacings are tried.
    const float knee_;
    std::deque<HeadChannel> channels_;
    std::vector<Row> measured_;
    std::vector<cfloat> samples_;
    std::vector<float> delay_profile_;
    Skew skew_;
};

}  // namespace gr::zakotfs
