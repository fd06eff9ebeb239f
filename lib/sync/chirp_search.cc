// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/chirp_search.h"

#include <volk/volk.h>

#include <cmath>
#include <utility>

namespace gr::zakotfs {
namespace {

// A peak's power must exceed the mean by one of these factors. On noise, a factor t gives a
// false-alarm probability of e^-t in each delay bin. At a spacing of 15 kHz, that is
// 720e3 e^-9 = 90 false alarms a second for 48 subcarriers, and 3.84e6 e^-13 = 9 for 256.
// HeadReader rejects them.
constexpr float kNarrowThreshold = 9;
constexpr float kWideThreshold = 13;
// A fade may make the chirp this much weaker (5 dB) than the symbol after it.
constexpr float kFadeMargin = 3;
// During a burst the threshold is raised by this factor, so that the data causes no false alarms.
constexpr float kBusyFactor = 1.5f;
// A drop in power by this factor (9 dB) marks the end of a stronger burst.
constexpr float kEdgeRatio = 8;
// Against the stronger of its two sides, a peak needs only this share of the threshold. The 2 dB
// allow for the error in that side's measured level.
constexpr float kStrongSideShare = 0.6f;

// A wide profile has processing gain to spare, so the search decimates it to the middle 256 bins of
// the FFT. A narrow profile needs all of its subcarriers to be detected at an SNR of -2 dB.
int decimation_for(const BurstConfig& config) {
    int factor = 1;
    while (!is_narrow(config) && config.fft_size % (256 * factor) == 0 &&
           config.fft_size >= 512 * factor)
        factor *= 2;
    return factor;
}

}  // namespace

ChirpSearch::ChirpSearch(const BurstConfig& config)
    : block_(kSymbolsPerBlock * config.fft_size),
      decimation_(decimation_for(config)),
      run_(config.fft_size / kRunsPerSymbol / decimation_),
      guard_(1 + int(std::ceil(delay_reach(config) / (run_ * decimation_) + 0.1))),
      is_narrow_(is_narrow(config)),
      threshold_(is_narrow_ ? kNarrowThreshold : kWideThreshold),
      forward_(block_ / decimation_, Fft::kForward),
      inverse_(block_ / decimation_, Fft::kInverse),
      filter_(block_ / decimation_),
      decimated_(block_),
      spectrum_(block_),
      output_(block_),
      power_(kRing * run_),
      levels_(kRing),
      inputs_(kRing) {
    const int size = config.fft_size;
    // Omitting the middle subcarrier makes the filter blind to a DC offset. A notch in the block's
    // spectrum would do so too, but would smear a strong burst over a weak one that follows it.
    for (int i = 0; i < config.carriers; ++i) {
        const int bin = i - config.carriers / 2;
        if (bin != 0 && 2 * std::abs(bin) * decimation_ < size)
            spectrum_[(bin + size) % size] = config.head_pilots[i] / float(block_);
    }
    Fft(size, Fft::kInverse)(spectrum_.data(), output_.data());
    forward_(decimate(output_.data()), filter_.data());
    const float fill = std::min(float(config.carriers * decimation_) / float(size), 1.0f);
    for (cfloat value : filter_) input_gain_ += std::norm(value);
    input_gain_ *= float(filter_.size()) / (fill * float(run_));
}

// Returns a block of samples decimated by decimation_.
const cfloat* ChirpSearch::decimate(const cfloat* block) {
    for (int count = block_; count > block_ / decimation_; count /= 2) {
        halve_rate({block, size_t(count)}, decimated_.data());
        block = decimated_.data();
    }
    return block;
}

// Filters one block by overlap-save. The output for the block's last symbol wraps around, and is
// discarded.
void ChirpSearch::filter_block(const SampleWindow& samples) {
    const cfloat* const input = decimate(samples.at(filtered_ * run_ * decimation_, block_).data());
    forward_(input, spectrum_.data());
    volk_32fc_x2_multiply_conjugate_32fc(spectrum_.data(), spectrum_.data(), filter_.data(),
                                         filter_.size());
    inverse_(spectrum_.data(), output_.data());
    const float per_symbol = 1 / float(kRunsPerSymbol * run_);
    for (int symbol = 0; symbol < kSymbolsPerBlock - 1; ++symbol) {
        const int at = int(filtered_ & (kRing - 1));
        power_levels(input + symbol * kRunsPerSymbol * run_, run_, {&inputs_[at], kRunsPerSymbol},
                     &power_[at * run_]);
        power_levels(&output_[symbol * kRunsPerSymbol * run_], run_, {&levels_[at], kRunsPerSymbol},
                     &power_[at * run_]);
        // The moving average is built from two partial sums. A running sum that subtracts would
        // keep the rounding errors of a strong burst.
        float earlier[kRunsPerSymbol + 1] = {};
        float later = 0;
        for (int i = kRunsPerSymbol - 1; i > 0; --i)
            earlier[i] = earlier[i + 1] + level(filtered_ - kRunsPerSymbol + i).total;
        for (int i = 1; i <= kRunsPerSymbol; ++i) {
            later += levels_[at + i - 1].total;
            ahead_[(at - kRunsPerSymbol + i) & (kRing - 1)] = (earlier[i] + later) * per_symbol;
        }
        filtered_ += kRunsPerSymbol;
    }
}

float ChirpSearch::mean_level(int64_t first_run, int runs) const {
    float total = 0;
    for (int i = 0; i < runs; ++i) total += level(first_run + i).total;
    return total / float(runs * run_);
}

float ChirpSearch::threshold_at(int64_t sample) const {
    if (sample < busy_until) return threshold_ * kBusyFactor;
    // A chirp that directly follows a burst has no silence before it to use as the reference, so
    // the threshold is lowered there to allow for a fade.
    const bool is_expected = busy_until && sample < busy_until + block_ && is_narrow_;
    return is_expected ? threshold_ / kFadeMargin : threshold_;
}

// Returns the mean output power that the filter would give if the input of the symbol that starts
// in this run were noise of the same energy.
float ChirpSearch::expected_level(int64_t run) const {
    // These runs lie within the chirp, wherever in `run` it starts.
    float energy = 0;
    for (int i = 1; i < kRunsPerSymbol; ++i) energy += inputs_[(run + i) & (kRing - 1)].total;
    return energy * input_gain_ / (kRunsPerSymbol - 1);
}

// Tests the normalised cross-correlation: the peak against the energy of its own input.
bool ChirpSearch::is_coherent(int64_t run) const {
    const float mean = expected_level(run);
    const float threshold = std::max(threshold_, threshold_at(run * run_ * decimation_));
    return mean > 0 && level(run).peak > threshold * mean;
}

// Decides whether a run holds a candidate, from the mean power of the symbols before and after it.
ChirpSearch::Verdict ChirpSearch::judge(int64_t run) const {
    const float peak = level(run).peak;
    const float after = ahead_[(run + guard_) & (kRing - 1)];
    const float before = ahead_[(run - guard_ - kRunsPerSymbol + 1) & (kRing - 1)];
    const float reference = std::max(std::min(before, after), after / kFadeMargin);
    const float threshold = threshold_at(run * run_ * decimation_);
    if (!(peak > threshold * reference) || after == 0) return is_coherent(run) ? kPeak : kNothing;
    // The end of a burst, or the peak of a fading signal, can pass against the weaker side alone.
    // In a wide profile each such false alarm costs as much time as a slot, so the stronger side is
    // tested too.
    const float stronger = std::min(std::max(before, after), expected_level(run));
    if (!is_narrow_ && peak < kStrongSideShare * threshold * stronger) return kNothing;
    // The peak must be the largest within the channel's delay spread, except at a falling edge.
    for (int i = 1; i <= guard_; ++i)
        if (level(run + i).peak > peak) return kNothing;
    if (before > kEdgeRatio * after && peak > threshold_ * mean_level(run + guard_, 2))
        return kFallingEdge;
    for (int i = 1; i <= guard_; ++i)
        if (level(run - i).peak >= peak) return kNothing;
    return kPeak;
}

// Returns the stream index of the largest output among positions [from, to) of a run.
int64_t ChirpSearch::strongest(int64_t run, int from, int to) const {
    const float* power = &power_[(run & (kRing - 1)) * run_];
    return (run * run_ + (std::max_element(power + from, power + to) - power)) * decimation_;
}

std::optional<int64_t> ChirpSearch::next(const SampleWindow& samples) {
    if (second_half_) return std::exchange(second_half_, std::nullopt);
    for (;;) {
        if (examined_ + guard_ + kRunsPerSymbol > filtered_) {
            if (filtered_ * run_ * decimation_ + block_ > samples.end()) return std::nullopt;
            filter_block(samples);
            continue;
        }
        const int64_t run = examined_++;
        const Verdict verdict = judge(run);
        if (verdict == kNothing) continue;
        if (verdict == kPeak || decimation_ > 1) return strongest(run, 0, run_);
        // In a narrow profile the edge can exceed a true peak in the same run, so each half of the
        // run gives a candidate.
        second_half_ = strongest(run, run_ / 2, run_);
        return strongest(run, 0, run_ / 2);
    }
}

}  // namespace gr::zakotfs
