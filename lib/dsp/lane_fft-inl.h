// SPDX-License-Identifier: GPL-3.0-or-later
// The transforms of lane_fft.h. Highway includes this once for each back end.
#if defined(ZAKOTFS_LANE_FFT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ZAKOTFS_LANE_FFT_INL_H
#undef ZAKOTFS_LANE_FFT_INL_H
#else
#define ZAKOTFS_LANE_FFT_INL_H
#endif

#include "dsp/lane_fft.h"
#include "dsp/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

// Sets plus = a + jb and minus = a - jb towards time, and the reverse towards frequency.
template <bool kToTime>
HWY_INLINE void rotate_pair(Complex a, Complex b, Complex& plus, Complex& minus) {
    (kToTime ? plus : minus) = Complex{a.re - b.im, a.im + b.re};
    (kToTime ? minus : plus) = Complex{a.re + b.im, a.im - b.re};
}

// Computes a DFT of size 2, 3, 4 or 5 in place. The constants are the cosines and sines of
// multiples of 2 pi / kRadix.
template <bool kToTime, int kRadix>
HWY_INLINE void butterfly(Complex (&v)[kRadix]) {
    const Complex first = v[0];
    if constexpr (kRadix == 2) {
        v[0] = first + v[1];
        v[1] = first - v[1];
    } else if constexpr (kRadix == 3) {
        const Complex s = v[1] + v[2];
        const Complex d = (v[1] - v[2]) * splat(0.8660254038f);
        v[0] = first + s;
        rotate_pair<kToTime>(mul_add(s, splat(-0.5f), first), d, v[1], v[2]);
    } else if constexpr (kRadix == 4) {
        const Complex even = first + v[2];
        const Complex odd = v[1] + v[3];
        rotate_pair<kToTime>(first - v[2], v[1] - v[3], v[1], v[3]);
        v[0] = even + odd;
        v[2] = even - odd;
    } else {
        const Real c1 = splat(0.3090169944f), c2 = splat(-0.8090169944f);
        const Real s1 = splat(0.9510565163f), s2 = splat(0.5877852523f);
        const Complex a = v[1] + v[4];
        const Complex b = v[2] + v[3];
        const Complex c = v[1] - v[4];
        const Complex d = v[2] - v[3];
        v[0] = first + a + b;
        rotate_pair<kToTime>(mul_add(a, c1, mul_add(b, c2, first)), mul_add(c, s1, d * s2), v[1],
                             v[4]);
        rotate_pair<kToTime>(mul_add(a, c2, mul_add(b, c1, first)), mul_add(c, s2, d * hn::Neg(s1)),
                             v[2], v[3]);
    }
}

template <bool kToTime, int kRadix>
HWY_INLINE void small_stage(const LaneFft::Stage& stage, Complex* HWY_RESTRICT x, int blocks) {
    const int step = stage.step;
    for (; blocks--; x += kRadix * step) {
        const cfloat* twiddle = stage.twiddles.data();
        for (int i = 0; i < step; ++i, twiddle += kRadix - 1) {
            Complex v[kRadix];
            HWY_UNROLL(5) for (int r = 0; r < kRadix; ++r) v[r] = x[i + r * step];
            if (!kToTime && i) {
                HWY_UNROLL(4)
                for (int r = 1; r < kRadix; ++r) v[r] = mul_conj(v[r], splat(twiddle[r - 1]));
            }
            butterfly<kToTime>(v);
            if (kToTime && i) {
                HWY_UNROLL(4) for (int r = 1; r < kRadix; ++r) v[r] = v[r] * splat(twiddle[r - 1]);
            }
            HWY_UNROLL(5) for (int r = 0; r < kRadix; ++r) x[i + r * step] = v[r];
        }
    }
}

// Runs a stage whose radix is a prime above 5, by the defining sum of the DFT.
template <bool kToTime>
HWY_NOINLINE void prime_stage(const LaneFft::Stage& stage, Complex* x, int blocks) {
    const int radix = stage.radix;
    const int step = stage.step;
    Complex v[LaneFft::kMaxRadix];
    for (; blocks--; x += radix * step)
        for (int i = 0; i < step; ++i) {
            const cfloat* twiddle = &stage.twiddles[i * (radix - 1)];
            for (int r = 0; r < radix; ++r) {
                v[r] = x[i + r * step];
                if (!kToTime && r) v[r] = mul_conj(v[r], splat(twiddle[r - 1]));
            }
            for (int r = 0; r < radix; ++r) {
                Complex total = zero();
                for (int q = 0; q < radix; ++q) {
                    const cfloat root = stage.roots[q * r % radix];
                    total = mul_add(v[q], splat(kToTime ? root : std::conj(root)), total);
                }
                x[i + r * step] = kToTime && r ? total * splat(twiddle[r - 1]) : total;
            }
        }
}

template <bool kToTime>
HWY_NOINLINE void run_stage(const LaneFft::Stage& stage, Complex* x, int blocks) {
    switch (stage.radix) {
        case 2:
            return small_stage<kToTime, 2>(stage, x, blocks);
        case 3:
            return small_stage<kToTime, 3>(stage, x, blocks);
        case 4:
            return small_stage<kToTime, 4>(stage, x, blocks);
        case 5:
            return small_stage<kToTime, 5>(stage, x, blocks);
        default:
            return prime_stage<kToTime>(stage, x, blocks);
    }
}

// Splits until a block fits the first-level cache, then runs its remaining stages in turn.
template <bool kToTime>
void transform(const LaneFft& fft, Complex* x, int first) {
    constexpr int kCachedPoints = 20 * 1024 / sizeof(Complex);
    const int last = static_cast<int>(fft.stages.size()) - 1;
    if (first > last) return;
    const LaneFft::Stage& top = fft.stages[first];
    const int size = top.radix * top.step;
    if (size <= kCachedPoints) {
        for (int i = first; i <= last; ++i) {
            const LaneFft::Stage& stage = fft.stages[kToTime ? i : first + last - i];
            run_stage<kToTime>(stage, x, size / (stage.radix * stage.step));
        }
        return;
    }
    if (kToTime) run_stage<kToTime>(top, x, 1);
    for (int r = 0; r < top.radix; ++r) transform<kToTime>(fft, x + r * top.step, first + 1);
    if (!kToTime) run_stage<kToTime>(top, x, 1);
}

/// Unnormalised inverse DFT: carriers in order to time samples at fft.position.
inline void to_time(const LaneFft& fft, Complex* x) { transform<true>(fft, x, 0); }

/// The adjoint of to_time.
inline void to_frequency(const LaneFft& fft, Complex* x) { transform<false>(fft, x, 0); }

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
