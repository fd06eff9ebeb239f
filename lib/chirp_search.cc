// SPDX-License-Identifier: GPL-3.0-or-later
#include "chirp_search.h"

#include <volk/volk.h>

#include <cmath>
#include <utility>

namespace gr::zakotfs {
namespace {

constexpr float kFadeMargin = 3;  // how far a fade may put a peak under the threshold after it
constexpr float kEdgeRatio = 8;   // the drop in power that marks the end of a stronger burst

// Many carriers have gain to spare: the middle half of the sample rate, and a threshold that
// rarely fires on noise, are enough. Few carriers need all they have to be found at -2 dB.
bool is_wide(const BurstConfig& config) {
    return config.carriers >= 128 && config.fft_size % 256 == 0;
}

}  // namespace

ChirpSearch::ChirpSearch(const BurstConfig& config)
    : block_(kSymbolsPerBlock * config.fft_size),
      decimation_(is_wide(config) ? 2 : 1),
      run_(config.fft_size / kRunsPerSymbol / decimation_),
      guard_(1 + int(std::ceil(config.max_delay / (run_ * decimation_) + 0.1))),
      threshold_(config.carriers >= 128 ? 14.0f : 9.0f),
      forward_(block_, Fft::kForward),
      inverse_(block_ / decimation_, Fft::kInverse),
      filter_(block_),
      spectrum_(block_),
      product_(block_),
      output_(block_),
      power_(kRing * run_),
      levels_(kRing) {
    const int size = config.fft_size;
    for (int i = 0; i < config.carriers; ++i)
        product_[(i - config.carriers / 2 + size) % size] = config.head_pilots[i] / float(block_);
    Fft(size, Fft::kInverse)(product_.data(), output_.data());
    forward_(output_.data(), filter_.data());
    filter_[0] = 0;  // blind to DC
}

void ChirpSearch::filter_block(const SampleWindow& samples) {
    const int half = block_ / decimation_ / 2;
    forward_(samples.at(filtered_ * run_ * decimation_, block_).data(), spectrum_.data());
    volk_32fc_x2_multiply_conjugate_32fc(product_.data(), spectrum_.data(), filter_.data(), half);
    volk_32fc_x2_multiply_conjugate_32fc(&product_[half], &spectrum_[block_ - half],
                                         &filter_[block_ - half], half);
    inverse_(product_.data(), output_.data());
    for (int symbol = 0; symbol < kSymbolsPerBlock - 1; ++symbol, filtered_ += kRunsPerSymbol) {
        const int at = int(filtered_ & (kRing - 1));
        power_levels(&output_[symbol * kRunsPerSymbol * run_], run_, {&levels_[at], kRunsPerSymbol},
                     &power_[at * run_]);
    }
}

float ChirpSearch::mean_level(int64_t first_run, int runs) const {
    float total = 0;
    for (int i = 0; i < runs; ++i) total += level(first_run + i).total;
    return total / float(runs * run_);
}

ChirpSearch::Verdict ChirpSearch::judge(int64_t run) const {
    const float peak = level(run).peak, after = mean_level(run + guard_, kRunsPerSymbol);
    if (!(peak > threshold_ / kFadeMargin * after) || after == 0) return kNothing;
    for (int i = 1; i <= guard_; ++i)
        if (level(run + i).peak > peak) return kNothing;
    const float before = mean_level(run - guard_ - kRunsPerSymbol + 1, kRunsPerSymbol);
    if (!(peak > threshold_ * std::min(before, after))) return kNothing;
    if (before > kEdgeRatio * after && peak > threshold_ * mean_level(run + guard_, 2))
        return kFallingEdge;
    for (int i = 1; i <= guard_; ++i)
        if (level(run - i).peak >= peak) return kNothing;
    return kPeak;
}

int64_t ChirpSearch::strongest(int64_t run, int from, int to) const {
    const float* power = &power_[(run & (kRing - 1)) * run_];
    return (run * run_ + (std::max_element(power + from, power + to) - power)) * decimation_;
}

std::optional<int64_t> ChirpSearch::next(const SampleWindow& samples, int64_t limit) {
    if (second_half_) return std::exchange(second_half_, std::nullopt);
    while (frontier() < limit) {
        if (examined_ + guard_ + kRunsPerSymbol > filtered_) {
            if (filtered_ * run_ * decimation_ + block_ > samples.end()) break;
            filter_block(samples);
            continue;
        }
        const int64_t run = examined_++;
        const Verdict verdict = judge(run);
        if (verdict == kNothing) continue;
        if (verdict == kPeak || decimation_ > 1) return strongest(run, 0, run_);
        // With few carriers, the edge can outshine a peak within one run.
        second_half_ = strongest(run, run_ / 2, run_);
        return strongest(run, 0, run_ / 2);
    }
    return std::nullopt;
}

}  // namespace gr::zakotfs
