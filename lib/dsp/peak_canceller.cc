// SPDX-License-Identifier: GPL-3.0-or-later
//
// An output sample depends only on the input within latency() samples of it. A block is therefore
// cut into one segment for each SIMD lane, with that margin on both sides, and the segments are
// processed side by side. Each filter tap is then one aligned load, and every sample goes through
// the same arithmetic wherever it falls in a block.
#include <gnuradio/zakotfs/dsp/peak_canceller.h>

#include "check.h"
#include "dsp/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/peak_canceller.cc"
#include <hwy/foreach_target.h>

#include "dsp/lanes-inl.h"

#include <algorithm>
#include <memory>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {
namespace {

using namespace lanes;

// Four complex sums at once are enough independent work to hide the latency of a multiply-add.
constexpr int kRows = 4;

// Computes the outputs of a filter that is centred on each of the kRows rows from `x` on.
HWY_INLINE void filter(std::span<const float> taps, const Complex* x, Complex (&sums)[kRows]) {
    x += taps.size() / 2;
    HWY_UNROLL(4) for (Complex& sum : sums) sum = zero();
    for (float value : taps) {
        const Real tap = splat(value);
        HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) sums[r] = mul_add(x[r], tap, sums[r]);
        --x;
    }
}

// Runs one stage in place on the rows from `first` to `last`, and narrows that range to the rows
// whose results are valid. It may write up to kRows - 1 rows past the range.
void run_stage(const PeakCanceller::Stage& stage, float threshold, Complex* x, Complex* excess,
               size_t& first, size_t& last) {
    const Real limit = splat(threshold);
    Complex sums[kRows];
    first += stage.interpolator.size() / 2;
    last -= stage.interpolator.size() / 2;
    for (size_t n = first; n < last; n += kRows) {
        filter(stage.interpolator, x + n, sums);
        HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) {
            const Real magnitude = hn::Max(hn::Sqrt(norm(sums[r])), limit);
            excess[n + r] = sums[r] * ((magnitude - limit) / magnitude);
        }
    }
    first += stage.pulse.size() / 2;
    last -= stage.pulse.size() / 2;
    for (size_t n = first; n < last; n += kRows) {
        filter(stage.pulse, excess + n, sums);
        HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) x[n + r] = x[n + r] - sums[r];
    }
}

}  // namespace

// Replaces the first `count` of `samples` by the outputs for the samples `latency` further on.
void cancel_peaks(std::span<const PeakCanceller::Stage> stages, float threshold, size_t latency,
                  size_t count, cfloat* samples, std::span<float> scratch) {
    const size_t segment = (count + kLanes * kLanes - 1) / (kLanes * kLanes) * kLanes;
    size_t first = 0;
    size_t last = segment + 2 * latency;
    void* start = scratch.data();
    size_t bytes = scratch.size_bytes();
    auto* x = static_cast<Complex*>(std::align(alignof(Complex), sizeof(Complex), start, bytes));
    Complex* excess = x + bytes / sizeof(Complex) / 2;
    Real re[kLanes];
    Real im[kLanes];
    for (size_t n = 0; n < last; n += kLanes) {
        for (int lane = 0; lane < kLanes; ++lane) {
            const Complex run = load(samples + lane * segment + n);
            re[lane] = run.re;
            im[lane] = run.im;
        }
        transpose(re);
        transpose(im);
        for (int r = 0; r < kLanes; ++r) x[n + r] = {re[r], im[r]};
    }
    for (const PeakCanceller::Stage& stage : stages)
        run_stage(stage, threshold, x, excess, first, last);
    for (size_t n = 0; n < segment; n += kLanes) {
        for (int r = 0; r < kLanes; ++r) {
            re[r] = x[latency + n + r].re;
            im[r] = x[latency + n + r].im;
        }
        transpose(re);
        transpose(im);
        for (int lane = 0; lane < kLanes; ++lane)
            store(Complex(re[lane], im[lane]), samples + lane * segment + n);
    }
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {
namespace {

constexpr size_t kMaxLanes = 16;
// With blocks of this size the margins add about a tenth to the work, and the rows of a block stay
// in the second-level cache. It is a multiple of kMaxLanes^2.
constexpr size_t kBlock = 16384;

}  // namespace

HWY_EXPORT(cancel_peaks);

PeakCanceller::PeakCanceller(std::vector<Stage> stages) : stages_(std::move(stages)) {
    require(!stages_.empty(), "a peak canceller needs at least one stage");
    for (const Stage& stage : stages_) {
        require(stage.interpolator.size() % 2 && stage.pulse.size() % 2,
                "each filter must have an odd number of taps");
        latency_ += stage.interpolator.size() / 2 + stage.pulse.size() / 2;
    }
    history_.resize(2 * latency_);
    // The kernel rounds its ranges up to whole vectors and tiles, which these sizes allow for.
    const size_t margin = 2 * latency_ + 2 * kMaxLanes;
    block_.resize(kBlock + margin);
    scratch_.resize(2 * 2 * (kBlock + kMaxLanes * margin));
}

void PeakCanceller::restart(float threshold) {
    require(threshold > 0, "the threshold must be positive");
    threshold_ = threshold;
    std::ranges::fill(history_, 0);
}

void PeakCanceller::apply(std::span<const cfloat> in, std::span<cfloat> out) {
    require_size("the output", out.size(), in.size());
    const auto kernel = HWY_DYNAMIC_DISPATCH(cancel_peaks);
    for (size_t start = 0; start < in.size(); start += kBlock) {
        const size_t count = std::min(kBlock, in.size() - start);
        std::ranges::copy(history_, block_.begin());
        std::ranges::copy(in.subspan(start, count), block_.begin() + history_.size());
        std::copy_n(block_.begin() + count, history_.size(), history_.begin());
        kernel(stages_, threshold_, latency_, count, block_.data(), scratch_);
        std::copy_n(block_.begin(), count, out.begin() + start);
    }
}

}  // namespace gr::zakotfs
#endif
