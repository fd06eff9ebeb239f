// SPDX-License-Identifier: GPL-3.0-or-later
//
// The taps are real, so the samples stay interleaved. Taps that lie one vector apart read the same
// input vectors, shifted by one. The kernel takes such taps in groups, and so loads each vector
// once for several multiplications.
#include <gnuradio/zakotfs/dsp/fir_filter.h>

#include "check.h"
#include "dsp/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/fir_filter.cc"
#include <hwy/foreach_target.h>

#include "dsp/lanes-inl.h"

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {

using namespace lanes;

// Computes `count` outputs, and up to a tile more. `reversed` must be readable up to a group of
// taps beyond `length`, and `in` as far as those taps and outputs reach.
void fir_lanes(const float* reversed, size_t length, const cfloat* in, size_t count, cfloat* out) {
    // Eight sums, three taps and one input fit in the 16 registers of AVX2.
    constexpr int kSums = 8;
    constexpr int kGroup = 3;
    // A step is the samples in one vector. With one lane, a sample takes two vectors.
    constexpr int kStep = std::max(kLanes / 2, 1);
    constexpr int kShift = 2 * kStep / kLanes;
    const float* from = reinterpret_cast<const float*>(in);
    float* to = reinterpret_cast<float*>(out);
    for (size_t n = 0; n < 2 * count; n += kSums * kLanes) {
        Real sums[kSums];
        HWY_UNROLL(8) for (Real& sum : sums) sum = splat(0.0f);
        for (size_t first = 0; first < length; first += kGroup * kStep) {
            for (size_t k = first; k < first + kStep; ++k) {
                Real taps[kGroup];
                HWY_UNROLL(3) for (int g = 0; g < kGroup; ++g) {
                    taps[g] = splat(reversed[k + g * kStep]);
                }
                HWY_UNROLL(12) for (int v = 0; v < kSums + (kGroup - 1) * kShift; ++v) {
                    const Real x = load(from + n + 2 * k + v * kLanes);
                    HWY_UNROLL(3) for (int g = 0; g < kGroup; ++g) {
                        const int s = v - g * kShift;
                        if (s >= 0 && s < kSums) sums[s] = hn::MulAdd(x, taps[g], sums[s]);
                    }
                }
            }
        }
        HWY_UNROLL(8) for (int s = 0; s < kSums; ++s) store(sums[s], to + n + s * kLanes);
    }
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {
namespace {

// A block and its output stay in the first-level cache.
constexpr size_t kBlock = 1024;
// With the widest vectors, a tile has 64 samples and a group spans 24 taps.
constexpr size_t kMargin = 64 + 24;

}  // namespace

HWY_EXPORT(fir_lanes);

FirFilter::FirFilter(std::span<const float> taps)
    : history_(taps.size() - 1), reversed_(taps.rbegin(), taps.rend()), block_(kBlock + kMargin) {
    require(!taps.empty(), "a filter needs at least one tap");
    reversed_.resize(taps.size() + kMargin);
    window_.resize(history_ + kBlock + kMargin);
}

void FirFilter::apply(std::span<const cfloat> in, std::span<cfloat> out) {
    require_size("the output", out.size(), in.size());
    const auto kernel = HWY_DYNAMIC_DISPATCH(fir_lanes);
    for (size_t start = 0; start < in.size(); start += kBlock) {
        const size_t count = std::min(kBlock, in.size() - start);
        const auto end = std::copy_n(&in[start], count, window_.begin() + history_);
        // The taps of zero read on into these, where an old sample might not be finite.
        std::fill_n(end, kMargin, 0);
        kernel(reversed_.data(), history_ + 1, window_.data(), count, block_.data());
        std::copy_n(block_.begin(), count, &out[start]);
        std::shift_left(window_.begin(), end, count);
    }
}

}  // namespace gr::zakotfs
#endif
