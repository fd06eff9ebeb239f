// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sample_ops.h"

#include <gnuradio/zakotfs/dsp/limiter.h>

#include "check.h"
#include "dsp/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/sample_ops.cc"
#include <hwy/foreach_target.h>

#include "dsp/lanes-inl.h"

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {

using namespace lanes;

void copy_finite_lanes(std::span<const cfloat> in, cfloat* out) {
    constexpr float kLimit = 1e12f;
    const float* from = reinterpret_cast<const float*>(in.data());
    float* to = reinterpret_cast<float*>(out);
    const size_t count = 2 * in.size();
    size_t i = 0;
    for (; i + kLanes <= count; i += kLanes) {
        const Real x = load(from + i);
        store(hn::IfThenElseZero(hn::Abs(x) < splat(kLimit), x), to + i);
    }
    for (; i < count; ++i) to[i] = std::abs(from[i]) < kLimit ? from[i] : 0.0f;
}

Moments moments_lanes(std::span<const cfloat> in) {
    // Working about the first sample keeps the variance exact under a large offset.
    const cfloat origin = in[0];
    Complex totals = zero();
    Real energies = splat(0.0f);
    size_t i = 0;
    for (; i + kLanes <= in.size(); i += kLanes) {
        const Complex x = load(&in[i]) - splat(origin);
        totals = totals + x;
        energies += norm(x);
    }
    cfloat total(sum(totals.re), sum(totals.im));
    float energy = sum(energies);
    for (; i < in.size(); ++i) {
        total += in[i] - origin;
        energy += std::norm(in[i] - origin);
    }
    const cfloat mean = total / float(in.size());
    return {origin + mean, std::fmax(energy / float(in.size()) - std::norm(mean), 0.0f)};
}

void derotate_lanes(std::span<const cfloat> in, cfloat offset, const cfloat* ramp, cfloat factor,
                    cfloat* out) {
    size_t i = 0;
    for (; i + kLanes <= in.size(); i += kLanes)
        store((load(&in[i]) - splat(offset)) * load(ramp + i) * splat(factor), out + i);
    for (; i < in.size(); ++i) out[i] = (in[i] - offset) * ramp[i] * factor;
}

HWY_INLINE Complex limited(Complex x) {
    const Real limit = splat(0.999f), squared = norm(x);
    if (hn::AllFalse(Tag(), squared > limit * limit)) return x;
    return x * (limit / hn::Max(hn::Sqrt(squared), limit));
}

void scale_and_limit_lanes(std::span<const cfloat> in, float gain, cfloat* out) {
    size_t i = 0;
    for (; i + kLanes <= in.size(); i += kLanes)
        store(limited(load(&in[i]) * splat(gain)), out + i);
    cfloat rest[kLanes];
    std::copy(in.begin() + i, in.end(), rest);
    store(limited(load(rest) * splat(gain)), rest);
    std::copy_n(rest, in.size() - i, out + i);
}

void halve_rate_lanes(std::span<const cfloat> in, cfloat* out) {
    size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    // A sample moves as one 64-bit lane.
    const hn::Repartition<uint64_t, Tag> pairs;
    const auto every_other = [&](const cfloat* from) HWY_ATTR {
        const float* parts = reinterpret_cast<const float*>(from);
        const auto low = hn::BitCast(pairs, load(parts));
        const auto high = hn::BitCast(pairs, load(parts + kLanes));
        return hn::BitCast(Tag(), hn::ConcatEven(pairs, high, low));
    };
    for (; 2 * n + kLanes + 2 <= in.size(); n += kLanes / 2) {
        const cfloat* x = &in[2 * n];
        store(hn::MulAdd(every_other(x) + every_other(x + 2), splat(0.5f), every_other(x + 1)),
              reinterpret_cast<float*>(out + n));
    }
#endif
    for (; 2 * n < in.size(); ++n)
        out[n] = 0.5f * (in[2 * n] + (2 * n + 2 < in.size() ? in[2 * n + 2] : 0)) + in[2 * n + 1];
}

void power_levels_lanes(const cfloat* in, int run, std::span<Level> levels, float* power) {
    for (Level& level : levels) {
        // A run can be shorter than a vector, as in the chirp search with an FFT of 64.
        if (run % kLanes) {
            level = {0, 0};
            for (int i = 0; i < run; ++i, ++in, ++power) {
                *power = std::norm(*in);
                level = {level.total + *power, std::max(level.peak, *power)};
            }
            continue;
        }
        Real total = splat(0.0f), peak = total;
        for (int i = 0; i < run; i += kLanes, in += kLanes, power += kLanes) {
            const Real x = norm(load(in));
            store(x, power);
            total += x;
            peak = hn::Max(peak, x);
        }
        level = {sum(total), largest(peak)};
    }
}

void add_path_lanes(const float* re, const float* im, std::span<const float> taps,
                    const cfloat* gains, std::span<const cfloat> turns, std::span<cfloat> out) {
    Complex rays[kMaxRays];
    cfloat advances[kMaxRays];
    const size_t count = turns.size() / kRayTurns;
    for (size_t r = 0; r < count; ++r) {
        rays[r] = load(&turns[r * kRayTurns]) * splat(gains[r]);
        advances[r] = turns[r * kRayTurns + kLanes];
    }
    // Several independent sums hide the latency of the multipliers.
    constexpr int kVectors = kPathGroup / 16;
    for (size_t n = 0; n < out.size(); n += kVectors * kLanes) {
        Complex x[kVectors];
        for (Complex& total : x) total = zero();
        for (size_t k = 0; k < taps.size(); ++k) {
            HWY_UNROLL(4) for (int v = 0; v < kVectors; ++v) {
                const size_t at = n + v * kLanes;
                x[v] = mul_add({load(re + at - k), load(im + at - k)}, splat(taps[k]), x[v]);
            }
        }
        Complex fading[kVectors];
        for (Complex& total : fading) total = zero();
        for (size_t r = 0; r < count; ++r) {
            Complex ray = rays[r];
            const Complex advance = splat(advances[r]);
            HWY_UNROLL(4) for (int v = 0; v < kVectors; ++v) {
                fading[v] = fading[v] + ray;
                ray = ray * advance;
            }
            rays[r] = ray;
        }
        HWY_UNROLL(4) for (int v = 0; v < kVectors; ++v) {
            cfloat* to = &out[n + v * kLanes];
            store(mul_add(x[v], fading[v], load(to)), to);
        }
    }
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {

HWY_EXPORT(copy_finite_lanes);
HWY_EXPORT(moments_lanes);
HWY_EXPORT(derotate_lanes);
HWY_EXPORT(scale_and_limit_lanes);
HWY_EXPORT(halve_rate_lanes);
HWY_EXPORT(power_levels_lanes);
HWY_EXPORT(add_path_lanes);

void copy_finite(std::span<const cfloat> in, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(copy_finite_lanes)(in, out);
}

Moments moments(std::span<const cfloat> in) { return HWY_DYNAMIC_DISPATCH(moments_lanes)(in); }

void derotate(std::span<const cfloat> in, cfloat offset, const cfloat* ramp, cfloat factor,
              cfloat* out) {
    HWY_DYNAMIC_DISPATCH(derotate_lanes)(in, offset, ramp, factor, out);
}

void scale_and_limit(std::span<const cfloat> in, float gain, std::span<cfloat> out) {
    require_size("the output", out.size(), in.size());
    HWY_DYNAMIC_DISPATCH(scale_and_limit_lanes)(in, gain, out.data());
}

void halve_rate(std::span<const cfloat> in, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(halve_rate_lanes)(in, out);
}

void power_levels(const cfloat* in, int run, std::span<Level> levels, float* power) {
    HWY_DYNAMIC_DISPATCH(power_levels_lanes)(in, run, levels, power);
}

void add_path(const float* re, const float* im, std::span<const float> taps, const cfloat* gains,
              std::span<const cfloat> turns, std::span<cfloat> out) {
    HWY_DYNAMIC_DISPATCH(add_path_lanes)(re, im, taps, gains, turns, out);
}

}  // namespace gr::zakotfs
#endif
