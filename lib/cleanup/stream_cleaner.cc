// SPDX-License-Identifier: GPL-3.0-or-later
#include "cleanup/stream_cleaner.h"

#include <bit>
#include <cmath>
#include <utility>

namespace gr::zakotfs {
namespace {

// A block has two OFDM symbols that are cleaned, and one on each side for the window's edges.
constexpr int kBlockSymbols = 4;
// Between bursts a spectrum is taken once in this many OFDM symbols. If it holds part of a
// preamble, the burst is detected before the next one is taken, unless it has the longest header.
constexpr int kLookSymbols = 16;

// Excision starts when a cell is this far over the band's median. Neither noise nor the peak of a
// burst's own channel gets there.
constexpr float kEngage = 40;
// A bin this far over the median is then excised. Chance gets there in one bin of 10^6.
constexpr float kExcise = 9;
// A notch is widened until the spectrum beside it is under this multiple of the median.
constexpr float kSkirt = 2.5f;
// The background is a geometric mean with this forgetting factor a. It averages (2 - a) / a = 7
// spectra, so one that holds an undetected burst barely moves it.
constexpr float kForgetting = 0.25f;
// On noise that mean varies by 1.2 dB, so a cell 6 dB over the median holds interference.
constexpr float kClear = 4;
// A single spectrum varies by 3 dB, so 12 dB is needed until kSettledBlocks have been averaged.
constexpr float kClearAtFirst = 16;
constexpr int kSettledBlocks = 3;
// A run is a pulse if it stands this far over the median run on each side of it. A burst's own
// runs, of 6 or more independent samples, do so once in 10^7.
constexpr float kPulse = 6;
// With a Doppler shift of more than this many spacings, the peak of a fade passes that test too.
// Rayleigh fading exceeds x times its median with a probability of 2^-x, so the threshold is
// raised.
constexpr double kSuddenFades = 0.25;
constexpr float kPulseInFading = 24;

// Approximates log2 within 0.06, from the float's exponent and a linear term for its mantissa.
float fast_log2(float x) { return float(std::bit_cast<int32_t>(x)) / (1 << 23) - 126.94f; }

}  // namespace

StreamCleaner::StreamCleaner(const BurstConfig& config, int history, int slot_cells)
    : size_(config.fft_size),
      run_(pulse_run(size_)),
      runs_(size_ / run_),
      reach_(float(config.carriers / 2 + config.max_offset) + 1),
      clean_(history, size_),
      spectrum_(size_, config.carriers, kBlockSymbols),
      block_(2 * size_),
      levels_(3 * runs_),
      scratch_(size_),
      idle_(size_),
      average_(size_),
      background_(size_),
      next_look_(3 * size_),
      slot_background_(slot_cells),
      pulse_threshold_(config.spread && config.spread->max_doppler > kSuddenFades ? kPulseInFading
                                                                                  : kPulse) {}

int64_t StreamCleaner::due() const { return done_ + (is_engaged() ? 3 : 1) * size_; }

void StreamCleaner::advance(const SampleWindow& raw, cfloat dc) {
    while (due() <= raw.end()) {
        if (raw.end() >= next_look_) {
            monitor(raw);
        } else if (is_engaged()) {
            excise(raw);
            for (int half : {0, 1}) append(std::span(block_).subspan(half * size_, size_), dc);
        } else {
            append(raw.at(done_, size_), dc);
        }
    }
}

void StreamCleaner::note_burst(int64_t first, int64_t end) {
    if (idle_end_ > first) idle_end_ = -1;
    learn_background();
    next_look_ = end + 3 * size_;
    // If the excised blocks all overlap this burst, they may show its channel's peaks and not an
    // interferer. They then do not keep excision on.
    if (first_excised_ + (kBlockSymbols - 1) * size_ > first) unsure_blocks_left_ = 0;
    blocks_left_ = std::max(blocks_left_, std::exchange(unsure_blocks_left_, 0));
    burst_end_ = end;
}

void StreamCleaner::monitor(const SampleWindow& raw) {
    learn_background();
    // Three OFDM symbols fit in the gap that a transmitter leaves between bursts.
    spectrum_.analyse(raw.at(raw.end() - 3 * size_, 3 * size_));
    idle_ = spectrum_.cell_power;
    idle_end_ = raw.end();
    next_look_ = raw.end() + kLookSymbols * size_;
    if (std::ranges::max(idle_) > kEngage * spectrum_.reference) engage();
}

// Adds the waiting spectrum to the background, now that no burst has turned up in it.
void StreamCleaner::learn_background() {
    if (std::exchange(idle_end_, -1) < 0) return;
    const float weight = std::max(kForgetting, 1.0f / float(averaged_ + 1));
    averaged_ = std::min(averaged_ + 1, 1000);
    for (int cell = 0; cell < size_; ++cell)
        average_[cell] += weight * (fast_log2(idle_[cell] + 1e-36f) - average_[cell]);
    const float clear = averaged_ < kSettledBlocks ? kClearAtFirst : kClear;
    const float floor = spectrum_.band_median(average_);
    const float threshold = floor + std::log2(clear);
    has_background_ = false;
    for (int cell = 0; cell < size_; ++cell) {
        const bool stands = average_[cell] > threshold;
        background_[cell] = stands ? std::exp2(average_[cell]) - std::exp2(floor) : 0;
        has_background_ |= stands;
    }
    if (!has_background_) return;
    regrid_background();
    engage();
}

// Gives each cell's power to the nearest cell of the slots, whose cells may be wider.
void StreamCleaner::regrid_background() {
    const int cells = int(slot_background_.size());
    std::ranges::fill(slot_background_, 0.0f);
    for (int cell = 0; cell < size_; ++cell)
        slot_background_[(cell * cells + size_ / 2) / size_ % cells] += background_[cell];
}

// Cleans the next two OFDM symbols into `block_`.
void StreamCleaner::excise(const SampleWindow& raw) {
    spectrum_.analyse(raw.at(done_ - size_, kBlockSymbols * size_));
    const float reference = spectrum_.reference;
    const float skirt = kSkirt * reference;
    bool any = spectrum_.mark_above(kExcise * reference, skirt);
    for (int cell = 0; cell < size_; ++cell) {
        const bool is_outside = std::abs(float(cell - size_ / 2)) > reach_;
        const bool is_suspect = is_outside || background_[cell] > skirt;
        if (!is_suspect || !(spectrum_.cell_power[cell] > (is_outside ? 2 : 1) * skirt)) continue;
        spectrum_.mark(cell * kBlockSymbols, (cell + 1) * kBlockSymbols, skirt);
        any |= !is_outside;
    }
    std::copy_n(raw.at(done_, block_.size()).data(), block_.size(), block_.data());
    if (any) spectrum_.excise(size_, block_);
    blocks_left_ = any && has_background_ ? kHoldBlocks : std::max(blocks_left_ - 1, 0);
    // A burst in a frequency-selective channel always has bins to excise, so a run of bursts would
    // keep excision on for good. Within a burst, it stays on only for an interferer that the slot
    // cleaner finds, or that was seen between bursts.
    const bool is_between_bursts = done_ - size_ >= burst_end_;
    if (!unsure_blocks_left_) first_excised_ = done_;
    unsure_blocks_left_ =
        any && is_between_bursts ? kHoldBlocks : std::max(unsure_blocks_left_ - 1, 0);
}

void StreamCleaner::append(std::span<const cfloat> symbol, cfloat dc) {
    // GCC 12 compiles std::copy_n to memmove, but std::ranges::copy to a scalar loop.
    std::copy_n(symbol.data(), size_, clean_.extend(size_));
    done_ += size_;
    std::shift_left(levels_.begin(), levels_.end(), runs_);
    power_levels(symbol.data(), run_, std::span(levels_).last(runs_), scratch_.data());
    blank_pulses(dc);
}

// Blanks the pulses in the OFDM symbol before the newest. A run must stand over the median on both
// of its sides, so the start and the end of a burst are left alone.
void StreamCleaner::blank_pulses(cfloat dc) {
    const auto stands_over = [&](float level, int first) {
        int lower = 0;
        for (int i = 0; i < runs_; ++i)
            if (pulse_threshold_ * levels_[first + i].total < level) ++lower;
        return lower > runs_ / 2;
    };
    float before = 0;
    float after = 0;
    for (int i = 0; i < runs_; ++i) {
        before += levels_[i].total;
        after += levels_[2 * runs_ + i].total;
    }
    // This cheap test on the means spares most runs the two tests on the medians.
    const float least = pulse_threshold_ / 2 * std::min(before, after) / float(runs_);
    for (int run = runs_; run < 2 * runs_; ++run) {
        const float level = levels_[run].total;
        if (level > least && stands_over(level, run + 1) && stands_over(level, run - runs_))
            std::ranges::fill(clean_.edit(done_ - 3 * size_ + run * run_, run_), dc);
    }
}

}  // namespace gr::zakotfs
