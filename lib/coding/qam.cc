// SPDX-License-Identifier: GPL-3.0-or-later
//
// QAM mapping and log-MAP demapping. The I and Q axes are independent. For a received value y,
// noise variance s and the levels x of one axis, the LLR of each bit is
//
//     L = ln sum_{x: bit = 0} exp(-(y - x)^2 / s) - ln sum_{x: bit = 1} exp(-(y - x)^2 / s).
#include <gnuradio/zakotfs/coding/qam.h>

#include "check.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/qam.cc"
#include "dsp/targets.h"

#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

#include "coding/qam_axis.h"

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
using Integers = hn::RebindToSigned<Floats>;
using V = hn::Vec<Floats>;
using Labels = hn::Vec<Integers>;

constexpr size_t kLanes = hn::MaxLanes(Floats());

// These keep every metric finite. LLRs are saturated long before either matters.
constexpr float kMinVariance = 1e-5f;
constexpr float kMaxAmplitude = 1e4f;

/// Reads a vector of which only `count` values exist. The others are zero.
template <class D, class T>
HWY_INLINE hn::Vec<D> load_some(D d, const T* values, size_t count) {
    if (HWY_LIKELY(count >= kLanes)) return hn::LoadU(d, values);
    T padded[kLanes] = {};
    std::copy_n(values, count, padded);
    return hn::LoadU(d, padded);
}

template <class D, class T>
HWY_INLINE void store_some(hn::Vec<D> vector, D d, T* values, size_t count) {
    if (HWY_LIKELY(count >= kLanes)) return hn::StoreU(vector, d, values);
    T padded[kLanes];
    hn::StoreU(vector, d, padded);
    std::copy_n(padded, count, values);
}

HWY_INLINE void store_symbols(V real, V imag, cfloat* symbols, size_t count) {
    const Floats d;
    if (HWY_LIKELY(count >= kLanes))
        return hn::StoreInterleaved2(real, imag, d, reinterpret_cast<float*>(symbols));
    cfloat padded[kLanes];
    hn::StoreInterleaved2(real, imag, d, reinterpret_cast<float*>(padded));
    std::copy_n(padded, count, symbols);
}

HWY_INLINE Labels load_labels(std::span<const uint8_t> labels, size_t first) {
    const hn::Rebind<uint8_t, Floats> bytes;
    return hn::PromoteTo(Integers(), load_some(bytes, &labels[first], labels.size() - first));
}

/// Negates the lanes whose label has `bit` set.
HWY_INLINE V flip(V value, Labels labels, unsigned bit) {
    const Floats d;
    const auto sign = hn::BitCast(d, hn::ShiftLeftSame(labels, 31 - bit));
    return hn::Xor(value, hn::And(sign, hn::SignBit(d)));
}

/// Even bits of a label choose the real part, and odd bits the imaginary part.
template <unsigned kBits>
HWY_INLINE V axis_level(Labels labels, unsigned axis) {
    const Floats d;
    V level = hn::Zero(d);
    for (unsigned bit = kBits; bit--;)
        level = flip(hn::Sub(hn::Set(d, axis_fold(kBits, bit)), level), labels, 2 * bit + axis);
    return level;
}

template <unsigned kBits>
void map_axes(std::span<const uint8_t> labels, std::span<const uint8_t> scrambling,
              cfloat* symbols) {
    for (size_t i = 0; i < labels.size(); i += kLanes) {
        const Labels sent = hn::Xor(load_labels(labels, i), load_labels(scrambling, i));
        store_symbols(axis_level<kBits>(sent, 0), axis_level<kBits>(sent, 1), symbols + i,
                      labels.size() - i);
    }
}

/// A vector of symbols, and their inverse variances. Erasures, and lanes past the end, are zero.
struct Samples {
    HWY_INLINE Samples() {}  // as for lanes::Complex

    V axes[2];
    V weight;
};

HWY_INLINE Samples load_samples(Observations received, size_t first) {
    const Floats d;
    const size_t count = received.symbols.size() - first;
    const float* pairs = reinterpret_cast<const float*>(&received.symbols[first]);
    float padded[2 * kLanes];
    if (HWY_UNLIKELY(count < kLanes)) {
        std::fill(std::copy_n(pairs, 2 * count, padded), std::end(padded), 0.0f);
        pairs = padded;
    }
    Samples samples;
    hn::LoadInterleaved2(d, pairs, samples.axes[0], samples.axes[1]);
    const V variance = load_some(d, &received.variances[first], count);
    const V infinity = hn::Set(d, std::numeric_limits<float>::infinity());
    auto valid = hn::And(hn::Gt(variance, hn::Zero(d)), hn::Lt(variance, infinity));
    for (const V& axis : samples.axes) valid = hn::And(valid, hn::Lt(hn::Abs(axis), infinity));
    const V limit = hn::Set(d, kMaxAmplitude);
    for (V& axis : samples.axes)
        axis = hn::IfThenElseZero(valid, hn::Max(hn::Min(axis, limit), hn::Neg(limit)));
    samples.weight = hn::IfThenElseZero(
        valid,
        hn::Div(hn::Set(d, 1 / received.noise_scale), hn::Max(variance, hn::Set(d, kMinVariance))));
    return samples;
}

/// The log-likelihood of each level of one axis, up to a constant.
template <unsigned kBits>
HWY_INLINE void level_metrics(V y, V weight, V* metrics) {
    const Floats d;
    const V weighted = hn::Mul(y, weight);
#pragma GCC unroll 16
    for (unsigned label = 0; label < 1u << kBits; ++label) {
        const float level = kAxisLevels<kBits>[label];
        metrics[label] =
            hn::MulSub(weighted, hn::Set(d, 2 * level), hn::Mul(weight, hn::Set(d, level * level)));
    }
}

/// ln(exp(a) + exp(b)) within 0.015, as max(a, b) + ln(2) (1 - |a - b| / 5.8)^4.
HWY_INLINE V log_sum(V a, V b) {
    const Floats d;
    const V near = hn::Max(
        hn::Zero(d), hn::NegMulAdd(hn::Abs(hn::Sub(a, b)), hn::Set(d, 1 / 5.8f), hn::Set(d, 1.0f)));
    const V square = hn::Mul(near, near);
    return hn::MulAdd(hn::Mul(square, square), hn::Set(d, std::numbers::ln2_v<float>),
                      hn::Max(a, b));
}

template <unsigned kCount>
HWY_INLINE V log_sum(const V* metrics) {
    if constexpr (kCount == 1)
        return metrics[0];
    else
        return log_sum(log_sum<kCount / 2>(metrics), log_sum<kCount / 2>(metrics + kCount / 2));
}

/// Takes the LLR of the highest bit, sums that bit out of `metrics`, and goes on with the rest.
template <unsigned kBits>
HWY_INLINE void bit_llrs(V* metrics, V* llrs) {
    constexpr unsigned kHalf = 1u << (kBits - 1);
    llrs[kBits - 1] = hn::Sub(log_sum<kHalf>(metrics), log_sum<kHalf>(metrics + kHalf));
    if constexpr (kBits > 1) {
#pragma GCC unroll 8
        for (unsigned i = 0; i < kHalf; ++i) metrics[i] = log_sum(metrics[i], metrics[i + kHalf]);
        bit_llrs<kBits - 1>(metrics, llrs);
    }
}

template <unsigned kBits>
void demap_axes(Observations received, std::span<const uint8_t> scrambling, Llr* planes) {
    const Floats d;
    const hn::Rebind<Llr, Floats> bytes;
    const V limit = hn::Set(d, kMaxChannelLlr);
    const size_t size = scrambling.size();
    for (size_t i = 0; i < size; i += kLanes) {
        const Samples samples = load_samples(received, i);
        const Labels flips = load_labels(scrambling, i);
#pragma GCC unroll 2
        for (unsigned axis = 0; axis < 2; ++axis) {
            V metrics[1 << kBits];
            V llrs[kBits];
            level_metrics<kBits>(samples.axes[axis], samples.weight, metrics);
            bit_llrs<kBits>(metrics, llrs);
#pragma GCC unroll 4
            for (unsigned bit = 0; bit < kBits; ++bit) {
                const unsigned plane = 2 * bit + axis;
                const V scaled = hn::Mul(flip(llrs[bit], flips, plane), hn::Set(d, kLlrScale));
                const auto steps = hn::NearestInt(hn::Max(hn::Min(scaled, limit), hn::Neg(limit)));
                store_some(hn::DemoteTo(bytes, steps), bytes, planes + plane * size + i, size - i);
            }
        }
    }
}

struct Moments {
    HWY_INLINE Moments() {}
    HWY_INLINE Moments(V first, V second) : mean(first), variance(second) {}

    V mean;
    V variance;
};

/// The moments of the level of one axis, from the levels' log-probabilities up to a constant.
template <unsigned kBits>
HWY_INLINE Moments level_moments(const V* metrics) {
    const Floats d;
    constexpr unsigned kLevels = 1u << kBits;
    // Less likely levels count as this likely, which avoids subnormal numbers.
    const V floor = hn::Set(d, -40.0f);
    V best = metrics[0];
    for (unsigned label = 1; label < kLevels; ++label) best = hn::Max(best, metrics[label]);
    V odds[kLevels];
    V total = hn::Zero(d);
    V sum = hn::Zero(d);
    V spread = hn::Zero(d);
    for (unsigned label = 0; label < kLevels; ++label) {
        odds[label] = hn::Exp(d, hn::Max(hn::Sub(metrics[label], best), floor));
        total = hn::Add(total, odds[label]);
        sum = hn::MulAdd(odds[label], hn::Set(d, kAxisLevels<kBits>[label]), sum);
    }
    const V mean = hn::Div(sum, total);
    for (unsigned label = 0; label < kLevels; ++label) {
        const V offset = hn::Sub(hn::Set(d, kAxisLevels<kBits>[label]), mean);
        spread = hn::MulAdd(hn::Mul(offset, offset), odds[label], spread);
    }
    return {mean, hn::Div(spread, total)};
}

template <unsigned kBits>
void estimate_axes(Observations received, std::span<const uint8_t> scrambling, const float* priors,
                   cfloat* means, float* variances) {
    const Floats d;
    const size_t size = scrambling.size();
    for (size_t i = 0; i < size; i += kLanes) {
        const Samples samples = load_samples(received, i);
        const Labels flips = load_labels(scrambling, i);
        Moments moments[2];
        for (unsigned axis = 0; axis < 2; ++axis) {
            V metrics[1 << kBits];
            level_metrics<kBits>(samples.axes[axis], samples.weight, metrics);
            for (unsigned bit = 0; bit < kBits; ++bit) {
                const unsigned plane = 2 * bit + axis;
                const V prior =
                    flip(load_some(d, priors + plane * size + i, size - i), flips, plane);
                for (unsigned label = 0; label < 1u << kBits; ++label)
                    if (label >> bit & 1) metrics[label] = hn::Sub(metrics[label], prior);
            }
            moments[axis] = level_moments<kBits>(metrics);
        }
        store_symbols(moments[0].mean, moments[1].mean, means + i, size - i);
        store_some(hn::Add(moments[0].variance, moments[1].variance), d, variances + i, size - i);
    }
}

/// A symbol's score, the derivative of its log-likelihood by ln(noise_scale), is its expected
/// squared error over its variance, less one. The scores' power estimates the Fisher information.
template <unsigned kBits>
float scoring_step(Observations received) {
    const Floats d;
    // The score is limited, so that one outlier cannot dominate the sum.
    const V max_score = hn::Set(d, 10.0f);
    V sum = hn::Zero(d);
    V power = hn::Zero(d);
    for (size_t i = 0; i < received.symbols.size(); i += kLanes) {
        const Samples samples = load_samples(received, i);
        V error = hn::Zero(d);
        for (const V& y : samples.axes) {
            V metrics[1 << kBits];
            level_metrics<kBits>(y, samples.weight, metrics);
            const Moments level = level_moments<kBits>(metrics);
            const V offset = hn::Sub(y, level.mean);
            error = hn::Add(error, hn::MulAdd(offset, offset, level.variance));
        }
        const V score = hn::IfThenElseZero(
            hn::Gt(samples.weight, hn::Zero(d)),
            hn::Min(hn::MulSub(error, samples.weight, hn::Set(d, 1.0f)), max_score));
        sum = hn::Add(sum, score);
        power = hn::MulAdd(score, score, power);
    }
    // The added 1 is a weak prior, which keeps the step finite when all symbols are erased.
    return hn::GetLane(hn::SumOfLanes(d, sum)) / (hn::GetLane(hn::SumOfLanes(d, power)) + 1);
}

}  // namespace

void map(unsigned qm, std::span<const uint8_t> labels, std::span<const uint8_t> scrambling,
         cfloat* symbols) {
    constexpr std::array kKernels{map_axes<1>, map_axes<2>, map_axes<3>, map_axes<4>};
    kKernels[qm / 2 - 1](labels, scrambling, symbols);
}

float noise_step(unsigned qm, Observations received) {
    constexpr std::array kKernels{scoring_step<1>, scoring_step<2>, scoring_step<3>,
                                  scoring_step<4>};
    return kKernels[qm / 2 - 1](received);
}

void demap(unsigned qm, Observations received, std::span<const uint8_t> scrambling, Llr* planes) {
    constexpr std::array kKernels{demap_axes<1>, demap_axes<2>, demap_axes<3>, demap_axes<4>};
    kKernels[qm / 2 - 1](received, scrambling, planes);
}

void estimate(unsigned qm, Observations received, std::span<const uint8_t> scrambling,
              const float* priors, cfloat* means, float* variances) {
    constexpr std::array kKernels{estimate_axes<1>, estimate_axes<2>, estimate_axes<3>,
                                  estimate_axes<4>};
    kKernels[qm / 2 - 1](received, scrambling, priors, means, variances);
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {
namespace {

void check_observations(unsigned qm, Observations received, size_t count) {
    check_qm(qm);
    require_size("the symbols", received.symbols.size(), count);
    require_size("the variances", received.variances.size(), count);
}

}  // namespace

HWY_EXPORT(map);
HWY_EXPORT(demap);
HWY_EXPORT(noise_step);
HWY_EXPORT(estimate);

void check_qm(unsigned qm) {
    if (qm < 2 || qm > 8 || qm % 2)
        throw std::invalid_argument("qm must be 2, 4, 6 or 8, not " + std::to_string(qm));
}

void map_qam(unsigned qm, std::span<const uint8_t> labels, std::span<const uint8_t> scrambling,
             std::span<cfloat> symbols) {
    check_qm(qm);
    require_size("the scrambling", scrambling.size(), labels.size());
    require_size("the symbols", symbols.size(), labels.size());
    HWY_DYNAMIC_DISPATCH(map)(qm, labels, scrambling, symbols.data());
}

void demap_qam(unsigned qm, Observations received, std::span<const uint8_t> scrambling,
               std::span<Llr> planes) {
    check_observations(qm, received, scrambling.size());
    require_size("the LLRs", planes.size(), qm * scrambling.size());
    HWY_DYNAMIC_DISPATCH(demap)(qm, received, scrambling, planes.data());
}

float fit_noise_scale(unsigned qm, Observations received) {
    constexpr int kMaxSteps = 6;
    constexpr float kSettled = 0.05f;
    check_observations(qm, received, received.symbols.size());
    for (int i = 0; i < kMaxSteps; ++i) {
        const float step = std::clamp(HWY_DYNAMIC_DISPATCH(noise_step)(qm, received), -1.0f, 1.0f);
        received.noise_scale *= std::exp(step);
        if (std::abs(step) < kSettled) break;
    }
    return received.noise_scale;
}

void estimate_qam(unsigned qm, Observations received, std::span<const uint8_t> scrambling,
                  std::span<const float> priors, std::span<cfloat> means,
                  std::span<float> variances) {
    check_observations(qm, received, scrambling.size());
    require_size("the priors", priors.size(), qm * scrambling.size());
    require_size("the means", means.size(), scrambling.size());
    require_size("the posterior variances", variances.size(), scrambling.size());
    const auto kernel = HWY_DYNAMIC_DISPATCH(estimate);
    kernel(qm, received, scrambling, priors.data(), means.data(), variances.data());
}

}  // namespace gr::zakotfs
#endif
