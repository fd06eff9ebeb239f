// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sync/head_channel.h"

#include <array>

namespace gr::zakotfs {

/// The result of find_paths(). Delays are in samples.
struct Paths {
    /// The delay of the first path.
    int first = 0;
    /// The last echo's delay after the first path if it exceeds the design delay, and otherwise 0.
    float long_echo = 0;
    /// Whether the strongest path is far enough above the noise to give reliable timing.
    bool is_clear = false;
};

/// Leading-edge detection on a power-delay profile. The first path is the earliest peak that
/// exceeds both the noise and the sidelobes of the strongest path.
Paths find_paths(const BurstConfig& config, const PathProfile& profile);

/// Estimates how many samples the second antenna lags the first. In fading, one burst's measurement
/// can be wrong by a sample or two, so this takes the median over the most recent bursts.
class Skew {
public:
    int samples() const { return samples_; }
    /// Adds one burst's measurement: the difference between the delays of the two first paths.
    void add(int distance);

private:
    static constexpr int kBursts = 9;
    std::array<int, kBursts> distances_{};
    int count_ = 0;
    int samples_ = 0;
};

}  // namespace gr::zakotfs
