// SPDX-License-Identifier: GPL-3.0-or-later
#include "cleanup/pulse_detector.h"

#include "cleanup/block_spectrum.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::zakotfs {
namespace {

// A pulse has a run with this many times the power of the slot's median run.
constexpr float kPulse = 5;
// It extends to each side for as long as the power stays over this multiple.
constexpr float kPulseEnd = 2.5f;
// The peak of a fade can be as high, but has no sharp edges. So a pulse must also exceed what lies
// beside it by this factor, on both sides, in windows of an eighth of an OFDM symbol.
constexpr float kEdge = 3;
// A window of n data symbols needs kEdgeSpread / n more, because its mean power fluctuates. Chance
// then passes the test once in 10^7, even in a frequency-selective channel.
constexpr float kEdgeSpread = 40;
// A window holds at least this many data symbols, so that its mean power is steady.
constexpr int kLeastEdgeSymbols = 12;
// Fast fading makes sharp edges too. If it changes the log power from one window to the next with
// the variance v, the edge must be 1 + kFadingEdge v times higher. The value was chosen by trial.
constexpr float kFadingEdge = 2.5f;
// With this factor a pulse is at least 12 times the median. Rayleigh fading gets there with a
// probability of 2^-12, and far more rarely with two sharp edges, so the factor stops rising.
constexpr float kMaxFadingFactor = 4;
// The median of the square of a Gaussian variable is this share of its variance.
constexpr float kMedianSquare = 0.455f;
// The median power is taken over at most this many runs, which gives it within 0.3 dB.
constexpr int kMedianRuns = 64;

// Returns the mean of the values from `first` to `end` that exist, or 0 if none do.
float mean_of(std::span<const float> values, int first, int end) {
    first = std::max(first, 0);
    end = std::min(end, int(values.size()));
    if (first >= end) return 0;
    return std::reduce(values.begin() + first, values.begin() + end) / float(end - first);
}

}  // namespace

PulseDetector::PulseDetector(int fft_size, int carriers, int longest)
    : run_(pulse_run(fft_size)),
      window_(std::max(fft_size / 8, kLeastEdgeSymbols * fft_size / carriers) / run_),
      symbols_per_run_(float(run_ * carriers) / float(fft_size)),
      levels_(longest / run_ + 1),
      scratch_(longest),
      is_hit_(levels_.size()) {
    powers_.reserve(levels_.size());
}

float PulseDetector::detect(std::span<const cfloat> samples, float crest) {
    // The last run ends with the samples, so it may overlap the one before it.
    const int runs = int(samples.size()) / run_ + 1;
    power_levels(samples.data(), run_, std::span(levels_).first(runs - 1), scratch_.data());
    power_levels(samples.last(run_).data(), run_, {&levels_[runs - 1], 1}, scratch_.data());
    powers_.resize(runs);
    for (int run = 0; run < runs; ++run) powers_[run] = levels_[run].total;

    const int step = 1 + runs / kMedianRuns;
    const int count = runs / step;
    for (int i = 0; i < count; ++i) scratch_[i] = powers_[i * step];
    const float usual = median(std::span(scratch_).first(count));

    std::fill_n(is_hit_.begin(), runs, 0);
    fading_factor_.reset();
    search(0, runs, usual, crest);
    const int hits = int(std::count(is_hit_.begin(), is_hit_.begin() + runs, 1));
    if (!hits) return 0;
    const float energy = std::inner_product(powers_.begin(), powers_.end(), is_hit_.begin(), 0.0f);
    return energy / (usual + 1e-30f) / float(hits);
}

// Marks the pulses among the runs `from` to `to`, whose power without a pulse is `usual`.
void PulseDetector::search(int from, int to, float usual, float crest) {
    const float peak_threshold = kPulse * crest * usual;
    const float end_threshold = kPulseEnd * crest * usual;
    for (int run = from; run < to; ++run) {
        if (!(powers_[run] > peak_threshold)) continue;
        // It grows by the mean of two runs, so that one low run does not split a weak pulse.
        int first = run;
        int end = run + 1;
        while (first > from && mean_of(powers_, first - 2, first) > end_threshold) --first;
        while (end < to && mean_of(powers_, end, end + 2) > end_threshold) ++end;
        if (has_sharp_edges(first, end, usual)) {
            std::fill(is_hit_.begin() + first, is_hit_.begin() + end, 1);
        } else if (usual > 0) {
            // This is the peak of a fade, but a pulse may stand on top of it.
            search(first, end, kPulseEnd * usual, crest);
        }
        run = end;
    }
}

// The run next to each edge is left out, because the pulse may cover a part of it.
bool PulseDetector::has_sharp_edges(int first, int end, float usual) {
    const int inside = std::min(end - first, window_);
    const float before = std::max(usual, mean_of(powers_, first - 1 - window_, first - 1));
    const float after = std::max(usual, mean_of(powers_, end + 1, end + 1 + window_));
    const float rise = mean_of(powers_, first, first + inside);
    const float fall = mean_of(powers_, end - inside, end);
    const auto exceeds = [&](float ratio) { return rise > ratio * before && fall > ratio * after; };
    const float edge = kEdge + kEdgeSpread / (float(inside) * symbols_per_run_);
    if (!exceeds(edge)) return false;
    if (!fading_factor_) fading_factor_ = measure_fading();
    return exceeds(edge * *fading_factor_);
}

// Returns the factor by which this slot's fading raises the edge threshold. It takes a median, so
// the few windows at the edges of real pulses do not count.
float PulseDetector::measure_fading() {
    const int distance = window_ + 1;
    int count = 0;
    for (int first = 0; first + distance + window_ <= int(powers_.size()); first += window_) {
        const float earlier = mean_of(powers_, first, first + window_);
        const float later = mean_of(powers_, first + distance, first + distance + window_);
        const float change = std::log((later + 1e-30f) / (earlier + 1e-30f));
        if (std::isfinite(change)) scratch_[count++] = change * change;
    }
    if (!count) return 1;
    const float variance = median(std::span(scratch_).first(count)) / kMedianSquare;
    // The log of the mean power of n Gaussian symbols has a variance of about 1 / n.
    const float from_data = 2 / (float(window_) * symbols_per_run_);
    return std::clamp(1 + kFadingEdge * (variance - from_data), 1.0f, kMaxFadingFactor);
}

void PulseDetector::blank(std::span<cfloat> samples, cfloat value) const {
    for (size_t first = 0; first < samples.size(); first += run_)
        if (is_hit_[first / run_])
            std::fill_n(&samples[first], std::min<size_t>(run_, samples.size() - first), value);
}

void PulseDetector::remember(int first_sample) {
    remembered_.assign(is_hit_.begin() + first_sample / run_, is_hit_.end());
}

bool PulseDetector::recall() {
    const bool any = !remembered_.empty();
    for (size_t run = 0; run < remembered_.size(); ++run) is_hit_[run] |= remembered_[run];
    remembered_.clear();
    return any;
}

}  // namespace gr::zakotfs
