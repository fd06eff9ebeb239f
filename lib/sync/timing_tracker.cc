// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/timing_tracker.h"

#include "dsp/phasor.h"

#include <numeric>

namespace gr::zakotfs {
namespace {

// These limit the loop's proportional gain g. The integral gain is g^2 / 5, which gives a damping
// factor of sqrt(5) / 2 = 1.12, so the loop is slightly overdamped.
constexpr double kLeastGain = 0.1;
constexpr double kMostGain = 0.6;

}  // namespace

TimingTracker::TimingTracker(const BurstConfig& config, SymbolReader& reader, int slot_samples)
    : config_(config),
      reader_(reader),
      search_(int(1.5 * config.fft_size / config.carriers + kMaxClockOffset * slot_samples) + 1),
      reach_(int(delay_reach(config)) + config.fft_size / config.carriers + 1),
      max_rate_(kMaxClockOffset * slot_samples),
      // The gain rises with the largest drift that is possible, in delay bins for each slot.
      gain_(std::min(kLeastGain + max_rate_ * config.carriers / config.fft_size, kMostGain)),
      symbol_(config.fft_size),
      carriers_(config.carriers),
      reference_(2 * reach_ + 1),
      profile_(2 * (reach_ + search_) + 1),
      matches_(2 * search_ + 1) {}

void TimingTracker::restart(std::span<const float> delay_profile, const AntennaWeights& weights) {
    weights_ = weights;
    for (int delay = -reach_; delay <= reach_; ++delay)
        reference_[delay + reach_] = delay_profile[wrap(delay, int(delay_profile.size()))];
    // Normalising the reference keeps products of two powers within the range of a float.
    const float peak = std::ranges::max(reference_) + 1e-36f;
    for (float& power : reference_) power /= peak;
    fraction_ = 0;
    rate_ = 0;
}

int TimingTracker::step(const cfloat* frames, const BurstShape& shape) {
    const double error = measure(frames, shape) - fraction_;
    rate_ = std::clamp(rate_ + gain_ * gain_ / 5 * error, -max_rate_, max_rate_);
    fraction_ += gain_ * error + rate_;
    const int late = int(std::lround(fraction_));
    fraction_ -= late;
    return late;
}

// Returns the shift in samples that best aligns the slot's power-delay profile with the reference.
double TimingTracker::measure(const cfloat* frames, const BurstShape& shape) {
    const int size = config_.fft_size;
    const int span = reach_ + search_;
    std::ranges::fill(profile_, 0.0f);
    for (int a = 0; a < config_.antennas; ++a) {
        const cfloat* pilots = shape.tracking_pilots.data();
        for (int frame : shape.tracking_frames) {
            std::copy_n(frames + frame * size, size, symbol_.begin());
            reader_.pick(reader_.spectrum(symbol_.data()), 0, carriers_.data());
            reader_.correlate(carriers_.data(), pilots, symbol_.data());
            for (int delay = -span; delay <= span; ++delay)
                profile_[delay + span] += weights_[a] * std::norm(symbol_[wrap(delay, size)]);
            pilots += config_.carriers;
        }
        frames += config_.prefixes.size() * size;
    }
    for (size_t i = 0; i < matches_.size(); ++i)
        matches_[i] =
            std::transform_reduce(reference_.begin(), reference_.end(), &profile_[i], 0.0f);
    const auto best = std::max_element(matches_.begin() + 1, matches_.end() - 1);
    if (!(*best > 0)) return fraction_;  // A silent slot reports no timing error.
    return double(best - matches_.begin()) - search_ + peak_offset(best[-1], best[0], best[1]);
}

}  // namespace gr::zakotfs
