// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sync/antenna.h"
#include "sync/chirp_search.h"
#include "sync/second_stage.h"

namespace gr::zakotfs {

/// Joins the two stages of detection, ChirpSearch and a SecondStage.
///
/// Each peak of the chirp search at either antenna is a candidate. The header's length is not known
/// beforehand, so a candidate is decoded at each possible length, shortest first, as soon as the
/// samples for that length have arrived.
class BurstDetector {
public:
    /// `config` has the numerology of the preamble and header.
    explicit BurstDetector(const BurstConfig& config);

    /// Processes the samples that have arrived. If it finds a burst, it fills `burst` and `shape`,
    /// updates each antenna's DC estimate, and returns true.
    bool advance(Antennas& antennas, BurstStart& burst, BurstShape& shape);

    /// Raises the detection threshold until `sample`, so that the current burst's data is not
    /// mistaken for a preamble.
    void expect_end(int64_t sample) {
        for (ChirpSearch& search : searches_) search.busy_until = sample;
    }

    /// These two return the second stage's results for the last burst found.
    std::span<const float> delay_profile() const { return delay_profile_; }

    const SecondStage::Head& head() const { return head_; }

    int64_t detected = 0;  ///< The number of bursts found, with or without a valid header.
    int64_t failed = 0;    ///< The number of those without a valid header.

private:
    struct Candidate {
        int64_t peak;
        int antenna;
        size_t stage = 0;  // The index in lengths_ of the next length to try.
        SecondStage::Preamble preamble = {};
    };
    enum Outcome { kBurst, kUndecided, kRejected, kIgnored };

    int span(int symbols) const { return symbols * (config_.fft_size + config_.head_prefix); }
    int64_t due(const Candidate& candidate) const;
    void propose(int64_t peak, int antenna);
    Outcome examine(Candidate& candidate, Antennas& antennas, BurstStart& burst, BurstShape& shape);
    bool accept(const SecondStage::Head& head, BurstStart& burst, BurstShape& shape) const;
    void reject(const Candidate& candidate);

    const BurstConfig& config_;
    std::deque<ChirpSearch> searches_;
    std::unique_ptr<SecondStage> reader_;
    std::vector<int> lengths_;  // The possible lengths of the preamble and header, in symbols.
    std::vector<Candidate> candidates_;
    std::vector<float> delay_profile_;
    SecondStage::Head head_;
    // One preamble can cause several peaks, up to a symbol apart. Peaks before these sample indices
    // belong to a burst that has already been found, or already been counted as failed.
    int64_t found_until_ = 0;
    int64_t failed_until_ = 0;
    // The start of the last preamble whose header was tried.
    int64_t last_tried_ = INT64_MIN / 2;
};

}  // namespace gr::zakotfs
