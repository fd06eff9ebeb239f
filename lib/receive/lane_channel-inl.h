// SPDX-License-Identifier: GPL-3.0-or-later
// The channel of equalizer.h as an operator on frames in SIMD lanes.
// Highway includes this once for each back end.
#if defined(ZAKOTFS_LANE_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ZAKOTFS_LANE_CHANNEL_INL_H
#undef ZAKOTFS_LANE_CHANNEL_INL_H
#else
#define ZAKOTFS_LANE_CHANNEL_INL_H
#endif

#include "receive/equalizer_state.h"
#include "dsp/lane_fft-inl.h"

#include <algorithm>
#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

template <class T>
T* as(Equalizer::State::Buffer& buffer) {
    return reinterpret_cast<T*>(buffer.data());
}

/// The channel of the frames `first` to `first + count`, one in each lane.
class LaneChannel {
public:
    /// Loads one antenna's BEM coefficients from `channel`, and multiplies them by `factor`.
    /// The highest terms are dropped if their energy is below `floor`.
    LaneChannel(Equalizer::State& state, int antenna, int first_frame, const cfloat* channel,
                float factor, float floor = -1)
        : s(state),
          first(first_frame),
          count(std::min(kLanes, s.config.frames - first)),
          size(s.carriers),
          terms(s.config.terms),
          padding(&s.paddings.front()),
          gains(as<Complex>(s.gains) + antenna * terms * size),
          spread_(as<Complex>(s.spread)),
          gathered_(as<Complex>(s.gathered)) {
        // This many subcarriers give a term's energy to within about a decibel.
        constexpr int kSampledCarriers = 48;
        const int frames = s.config.frames;
        const int rows = terms * size;
        const int step = size / kSampledCarriers + 1;
        channel += antenna * rows * frames;
        const auto used = hn::FirstN(Tag(), count);
        const auto gain = [&](int row) HWY_ATTR {
            const cfloat* from = channel + row * frames + first;
            const bool overruns = row * frames + first + kLanes > rows * frames;
            const Complex h = overruns ? load_some(from, count) : load(from);
            return Complex{hn::IfThenElseZero(used, h.re), hn::IfThenElseZero(used, h.im)};
        };
        const auto energy = [&](int term) HWY_ATTR {
            Real total = splat(0.0f);
            for (int i = 0; i < size; i += step) total += norm(gain(term * size + i));
            return sum(total) * float(step) / float(size);
        };
        while (terms > 1 && energy(terms - 1) <= floor) --terms;
        // The shortest FFT is used whose wrap-around error is below half of that floor.
        const float slope = terms > 1 && floor >= 0 ? energy(1) : 0;
        while (padding != &s.paddings.back() && slope * padding->error > std::abs(floor) / 2)
            ++padding;
        for (int row = 0; row < terms * size; ++row) gains[row] = gain(row) * splat(factor);
    }

    /// Loads these frames' entries of an array with one value per frame. Idle lanes get `fill`.
    Real per_frame(const float* values, float fill) const {
        float lanes[kLanes];
        for (int f = 0; f < kLanes; ++f) lanes[f] = values && f < count ? values[first + f] : fill;
        return load(lanes);
    }

    /// Returns the mean power of subcarrier i's gain over a frame, counting terms from `from` on.
    Real power(int i, int from = 0) const {
        Real total = splat(0.0f);
        for (int p = from; p < terms; ++p) total += norm(gains[p * size + i]);
        return total;
    }

    /// Returns the gain of subcarrier i at the instant where the basis functions have `values`.
    Complex gain_at(int i, const float* values) const {
        Complex gain = gains[i];
        for (int p = 1; p < terms; ++p) gain = mul_add(gains[p * size + i], splat(values[p]), gain);
        return gain;
    }

    /// Moves (F, M, N) points into the lanes, times `factor`.
    void load_points(const cfloat* points, float factor, Complex* to) const {
        for (int start = 0; start < size; start += kLanes) {
            const int run = std::min(kLanes, size - start);
            Real re[kLanes], im[kLanes];
            for (int f = 0; f < kLanes; ++f) {
                const Complex x =
                    f < count ? load_some(points + (first + f) * size + start, run) : zero();
                re[f] = x.re;
                im[f] = x.im;
            }
            transpose(re);
            transpose(im);
            for (int i = 0; i < run; ++i)
                to[s.point_position[start + i]] =
                    Complex(re[i], im[i]) * splat(s.point_twiddle[start + i] * factor);
        }
    }

    /// Returns the indices that gather one value from each frame. Idle lanes repeat the last frame.
    using Offsets = hn::Vec<hn::RebindToSigned<Tag>>;
    Offsets frame_offsets(int stride) const {
        int32_t offsets[kLanes];
        for (int f = 0; f < kLanes; ++f) offsets[f] = std::min(f, count - 1) * stride;
        return hn::LoadU(hn::RebindToSigned<Tag>(), offsets);
    }

    /// These two apply sqrt(M) times the IDFZT, and sqrt(M) times the DFZT, in place.
    void to_carriers(Complex* x) const {
        for (int i = 0; i < size; i += s.delay_fft.size) to_frequency(s.delay_fft, x + i);
    }
    void to_points(Complex* x) const {
        for (int i = 0; i < size; i += s.delay_fft.size) to_time(s.delay_fft, x + i);
    }

    /// Applies the channel to subcarriers: y = sum_p T_p diag(H_p) x. `y` may be `x`.
    void apply(const Complex* x, Complex* y) const {
        const int* at = s.carrier_position.data();
        for (int p = 1; p < terms; ++p) {
            Complex* term = p == 1 ? gathered_ : spread_;
            const Complex* h = gains + p * size;
            for (int i = 0; i < size; ++i) term[i] = x[at[i]] * h[i];
            pad_to_time(term);
            const cfloat* shape = shape_of(p);
            if (p == 1)
                for (int t = 0; t < padded(); ++t) gathered_[t] = term[t] * splat(shape[t]);
            else
                for (int t = 0; t < padded(); ++t)
                    gathered_[t] = mul_add(term[t], splat(shape[t]), gathered_[t]);
        }
        if (terms == 1) {
            for (int i = 0; i < size; ++i) y[at[i]] = x[at[i]] * gains[i];
            return;
        }
        to_frequency(padding->fft, gathered_);
        for (int i = 0; i < size; ++i) y[at[i]] = mul_add(x[at[i]], gains[i], gathered_[i]);
    }

    /// Calls use(p, T_p^H y) for each term from 1 on, with the carriers in natural order.
    /// It reads `y` before it calls before().
    template <class Before, class Use>
    HWY_INLINE void each_adjoint_term(const Complex* y, Before before, Use use) const {
        if (terms > 1) {
            for (int i = 0; i < size; ++i) gathered_[i] = y[s.carrier_position[i]];
            pad_to_time(gathered_);
        }
        before();
        for (int p = 1; p < terms; ++p) {
            const cfloat* shape = shape_of(p);
            Complex* term = p == terms - 1 ? gathered_ : spread_;
            for (int t = 0; t < padded(); ++t) term[t] = mul_conj(gathered_[t], splat(shape[t]));
            to_frequency(padding->fft, term);
            use(p, term);
        }
    }

    /// Applies the adjoint of apply(), in place.
    void apply_adjoint(Complex* y) const {
        const int* at = s.carrier_position.data();
        each_adjoint_term(
            y,
            [&]() HWY_ATTR {
                for (int i = 0; i < size; ++i) y[at[i]] = mul_conj(y[at[i]], gains[i]);
            },
            [&](int p, const Complex* term) HWY_ATTR {
                const Complex* h = gains + p * size;
                for (int i = 0; i < size; ++i) y[at[i]] = y[at[i]] + mul_conj(term[i], h[i]);
            });
    }

    Equalizer::State& s;
    const int first;
    const int count;
    const int size;
    int terms;
    const Padding* padding;
    Complex* const gains;

private:
    int padded() const { return padding->fft.size; }
    const cfloat* shape_of(int term) const { return &padding->term_shapes[term * padded()]; }

    void pad_to_time(Complex* x) const {
        for (int i = size; i < padded(); ++i) x[i] = zero();
        to_time(padding->fft, x);
    }

    static HWY_INLINE Complex load_some(const cfloat* from, int values) {
        if (values >= kLanes) return load(from);
        cfloat lanes[kLanes];
        for (int i = 0; i < values; ++i) lanes[i] = from[i];
        return load(lanes);
    }

    Complex* const spread_;
    Complex* const gathered_;
};

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
