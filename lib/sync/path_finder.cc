// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/path_finder.h"

namespace gr::zakotfs {
namespace {

// A first path must be within 14 dB of the strongest path.
constexpr float kFirstPathShare = 0.04f;
// It must also have this multiple of the noise power. A profile of noise, summed over two symbols,
// exceeds t times its mean with probability (1 + 2t) e^-2t, which here is 1e-4 at each delay.
constexpr float kFirstPathSnr = 6;
// A path outside the design delay matters if it is within 20 dB of the strongest path.
constexpr float kFarPathShare = 0.01f;
// By the same formula, noise passes for such a path with a probability of 2e-6 at each delay.
constexpr float kFarPathSnr = 8;
// The search for it starts this many delay bins after the design delay, where the main lobe of a
// path at the design delay has fallen by those 20 dB.
constexpr double kFarBins = 1.5;
// A path with this multiple of the noise power gives the timing to a fraction of a delay bin.
constexpr float kClearPathSnr = 12;

}  // namespace

Paths find_paths(const BurstConfig& config, const PathProfile& profile) {
    const int size = config.fft_size, reach = head_reach(config);
    const double bin_samples = double(size) / config.carriers;
    const auto power = [&](int delay) { return profile.all[wrap(delay, size)]; };
    const float noise = noise_floor(profile.all);
    int strongest = -reach;
    for (int delay = -reach; delay <= reach; ++delay)
        if (power(delay) > power(strongest)) strongest = delay;
    const float near = std::max(kFirstPathShare * power(strongest), kFirstPathSnr * noise);
    const float far = std::max(kFarPathShare * power(strongest), kFarPathSnr * noise);
    // Doppler smears the chirp along delay, so a weak path must also appear in the other symbols.
    const auto is_far_path = [&](int delay) {
        return power(delay) > far && power(delay) - profile.chirp[wrap(delay, size)] > far / 3;
    };
    // The channel estimator tolerates paths that arrive up to this many samples early.
    const double early = config.max_delay / 4 + 2 * bin_samples;
    int first = strongest - int(delay_reach(config)) - 1;
    for (; first < strongest; ++first) {
        const bool stands = strongest - first > early ? is_far_path(first) : power(first) > near;
        if (stands && power(first) >= power(first + 1)) break;
    }
    Paths paths{first, 0, power(strongest) > kClearPathSnr * noise};
    // Search backwards for the last echo, and then climb from its flank to its peak.
    for (int delay = reach; delay > config.max_delay + kFarBins * bin_samples; --delay) {
        if (!is_far_path(first + delay)) continue;
        while (delay > config.max_delay + 1 && power(first + delay - 1) > power(first + delay))
            --delay;
        paths.long_echo = config.longest_delay > config.max_delay ? float(delay) : 0;
        break;
    }
    return paths;
}

void Skew::add(int distance) {
    distances_[count_++ % kBursts] = distance;
    if (count_ == 2 * kBursts) count_ = kBursts;
    auto sorted = distances_;
    const int count = std::min(count_, kBursts);
    std::sort(sorted.begin(), sorted.begin() + count);
    // The estimate moves to the median only when it falls outside the middle third of the
    // measurements. Until there are enough of them, the initial 0 gets one more sample of slack.
    const int low = sorted[(count - 1) / 3];
    const int high = sorted[count - 1 - (count - 1) / 3];
    const int slack = count < kBursts / 2 && samples_ == 0 ? 1 : 0;
    if (samples_ < low - slack || samples_ > high + slack) samples_ = sorted[count / 2];
}

}  // namespace gr::zakotfs
