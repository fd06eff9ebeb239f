// SPDX-License-Identifier: GPL-3.0-or-later
// The channel of equalizer.h as an operator on frames in SIMD lanes.
// Highway includes this once for each back end.
#if defined(ZAKOTFS_LANE_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ZAKOTFS_LANE_CHANNEL_INL_H
#undef ZAKOTFS_LANE_CHANNEL_INL_H
#else
#define ZAKOTFS_LANE_CHANNEL_INL_H
#endif

#include "equalizer_state.h"
#include "lane_fft-inl.h"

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
    /// Loads the gains, times `factor`.
    LaneChannel(Equalizer::State& state, int first_frame, const cfloat* channel, float factor)
        : s(state),
          first(first_frame),
          count(std::min(kLanes, s.config.frames - first)),
          size(s.carriers),
          terms(s.config.terms),
          padding(&s.paddings.front()),
          gains(as<Complex>(s.gains)),
          spread_(as<Complex>(s.spread)),
          gathered_(as<Complex>(s.gathered)) {
        const int frames = s.config.frames, rows = terms * size;
        const auto used = hn::FirstN(Tag(), count);
        for (int row = 0; row < rows; ++row) {
            const cfloat* from = channel + row * frames + first;
            const bool overruns = row * frames + first + kLanes > rows * frames;
            const Complex h = (overruns ? load_some(from) : load(from)) * splat(factor);
            gains[row] = {hn::IfThenElseZero(used, h.re), hn::IfThenElseZero(used, h.im)};
        }
    }

    /// These frames' values from an array with one for each frame; `fill` in the idle lanes.
    Real per_frame(const float* values, float fill) const {
        float lanes[kLanes];
        for (int f = 0; f < kLanes; ++f) lanes[f] = values && f < count ? values[first + f] : fill;
        return load(lanes);
    }

    /// Moves (F, M, N) points into the lanes, times `factor`.
    void load_points(const cfloat* points, float factor, Complex* to) const {
        const Offsets offsets = frame_offsets(2 * size);
        const float* from = reinterpret_cast<const float*>(points + first * size);
        for (int i = 0; i < size; ++i) {
            const Complex x = {hn::GatherIndex(Tag(), from + 2 * i, offsets),
                               hn::GatherIndex(Tag(), from + 2 * i + 1, offsets)};
            to[s.point_position[i]] = x * splat(s.point_twiddle[i] * factor);
        }
    }

    /// The indices that gather one value from each frame; idle lanes repeat the last frame.
    using Offsets = hn::Vec<hn::RebindToSigned<Tag>>;
    Offsets frame_offsets(int stride) const {
        int32_t offsets[kLanes];
        for (int f = 0; f < kLanes; ++f) offsets[f] = std::min(f, count - 1) * stride;
        return hn::LoadU(hn::RebindToSigned<Tag>(), offsets);
    }

    /// sqrt(M) IDFZT and sqrt(M) DFZT, in place.
    void to_carriers(Complex* x) const {
        for (int i = 0; i < size; i += s.delay_fft.size) to_frequency(s.delay_fft, x + i);
    }
    void to_points(Complex* x) const {
        for (int i = 0; i < size; i += s.delay_fft.size) to_time(s.delay_fft, x + i);
    }

    /// y = sum_p T_p diag(H_p) x on carriers. `y` may be `x`.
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

    /// The adjoint of apply, in place.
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
    const int first, count, size;
    int terms;  ///< lower it to leave out the weakest terms
    const Padding* padding;
    Complex* const gains;

private:
    int padded() const { return padding->fft.size; }
    const cfloat* shape_of(int term) const { return &padding->term_shapes[term * padded()]; }

    void pad_to_time(Complex* x) const {
        for (int i = size; i < padded(); ++i) x[i] = zero();
        to_time(padding->fft, x);
    }

    Complex load_some(const cfloat* from) const {
        cfloat lanes[kLanes];
        std::copy_n(from, count, lanes);
        return load(lanes);
    }

    Complex *const spread_, *const gathered_;
};

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
