// SPDX-License-Identifier: GPL-3.0-or-later
#include "targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer_simd.cc"
#include <hwy/foreach_target.h>

#include "lane_channel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

// With A the channel between delay-Doppler frames, restricted to the data, this solves
//     (A^H A + ridge) u = A^H (y - A mean),   ridge = noise / prior variance.
class Solver {
public:
    Solver(Equalizer::State& state, int first, const SlotArguments& slot)
        : s_(state),
          slot_(slot),
          m_(float(state.config.delay_bins)),
          h_(state, first, slot.channel, 1 / m_),
          size_(h_.size),
          u_(as<Complex>(state.solution)),
          r_(as<Complex>(state.residual)),
          p_(as<Complex>(state.direction)),
          q_(as<Complex>(state.product)),
          error_(as<Real>(state.error)),
          scale_(as<Real>(state.scale)),
          inverse_gain_(as<Real>(state.inverse_gain)),
          noise_(hn::Max(h_.per_frame(slot.noise, 1), splat(1e-30f))),
          prior_(h_.per_frame(slot.prior_variance, 1)),
          ridge_(noise_ / prior_) {}

    int run() {
        simplify_channel();
        predict_errors();
        match_filter();
        const int steps = iterate();
        write_output();
        return steps;
    }

private:
    // The gains are H / M, so that to_points(apply(to_carriers(x))) is A x.
    Real power_unit() const { return splat(m_ * m_); }
    Real mask(int i) const { return load(s_.mask[i].at + h_.first); }

    // A term far under the noise is not worth its FFTs, nor a small error a longer FFT.
    void simplify_channel() {
        const float floor = s_.config.tolerance * sum(in_use(noise_)) * size_ / (m_ * m_);
        while (h_.terms > 1 && term_energy(h_.terms - 1) <= floor) --h_.terms;
        const float slope = h_.terms > 1 ? term_energy(1) : 0;
        while (h_.padding != &s_.paddings.back() && slope * h_.padding->error > floor / 2)
            ++h_.padding;
    }

    float term_energy(int term) const {
        Real energy = splat(0.0f);
        for (int i = 0; i < size_; ++i) energy += norm(h_.gains[term * size_ + i]);
        return sum(energy);
    }

    Real in_use(Real x) const { return hn::IfThenElseZero(hn::FirstN(Tag(), h_.count), x); }

    // The channel is underspread, so a point's MMSE, as a share of the prior variance, is the mean
    // of ridge / (|H(f, t)|^2 + ridge) over the carriers and instants that the point occupies.
    // The preconditioner is the one-tap equalizer, scaled to agree with those errors.
    void predict_errors() {
        const EqualizerConfig& c = s_.config;
        const int m = c.delay_bins, n = c.doppler_bins;
        const Real ridge = ridge_ / power_unit(), one = splat(1.0f);
        Real* node_error = as<Real>(s_.node_error);
        for (int l = 0; l < n; ++l) {
            Real one_tap_error = splat(0.0f);
            for (int j = 0; j < c.nodes; ++j) node_error[j] = splat(0.0f);
            for (int i = l, at = l * m; i < size_; i += n, ++at) {
                Real power = ridge;
                for (int p = 0; p < h_.terms; ++p) power += norm(h_.gains[p * size_ + i]);
                inverse_gain_[at] = one / power;
                one_tap_error += inverse_gain_[at];
                for (int j = 0; j < c.nodes; ++j) {
                    Complex gain = h_.gains[i];
                    for (int p = 1; p < h_.terms; ++p)
                        gain = mul_add(h_.gains[p * size_ + i],
                                       splat(c.node_values[j * c.terms + p]), gain);
                    node_error[j] += hn::ApproximateReciprocal(norm(gain) + ridge);
                }
            }
            const Real to_scale = splat(1 / (m_ * m_ * m_)) / one_tap_error;
            for (int k = 0; k < m; ++k) {
                Real total = splat(0.0f);
                for (int j = 0; j < c.nodes; ++j)
                    total =
                        hn::MulAdd(node_error[j], splat(c.node_weights[k * c.nodes + j]), total);
                const int at = s_.point_position[k * n + l];
                error_[at] = hn::Min(total * ridge * splat(1 / m_), splat(0.998f));
                scale_[at] = hn::Sqrt(total * to_scale) * mask(at);
            }
        }
    }

    void match_filter() {
        if (slot_.mean)
            h_.load_points(slot_.mean, 1, p_);
        else
            for (int i = 0; i < size_; ++i)
                p_[i] = {load(s_.pilots_re[i].at + h_.first), load(s_.pilots_im[i].at + h_.first)};
        h_.to_carriers(p_);
        h_.apply(p_, p_);
        h_.load_points(slot_.received, 1 / m_, r_);
        h_.to_carriers(r_);
        for (int i = 0; i < size_; ++i) r_[i] = (r_[i] - p_[i]) * splat(m_);
        h_.apply_adjoint(r_);
        h_.to_points(r_);
    }

    // Takes scale r in q, leaves the preconditioned r over scale there, and returns r^H M^-1 r.
    Real precondition() {
        Real energy = splat(0.0f);
        h_.to_carriers(q_);
        for (int i = 0; i < size_; ++i) {
            const Complex x = q_[i];
            q_[i] = x * inverse_gain_[i];
            energy += dot(x, q_[i]);
        }
        return energy;
    }

    // The preconditioned residual, scale q, is about the error that is left in each point. It
    // understates the slowest modes, which are all that remain after a few steps.
    bool has_converged(int steps) const {
        Real share = splat(0.0f);
        for (int i = 0; i < size_; ++i)
            share += norm(q_[i] * scale_[i]) * hn::ApproximateReciprocal(error_[i] + splat(1e-5f));
        return !(sum(in_use(share / prior_)) * float(steps * steps) >
                 s_.config.tolerance * size_ * h_.count);
    }

    // Points that hold no data have scale 0, so whatever r holds there never enters u.
    int iterate() {
        const Real tiny = splat(1e-35f);
        for (int i = 0; i < size_; ++i) {
            u_[i] = p_[i] = zero();
            q_[i] = r_[i] * scale_[i];
        }
        Real before = splat(1.0f);
        for (int step = 0;; ++step) {
            const Real now = precondition();
            h_.to_points(q_);
            if (step == s_.config.max_iterations || (step > 0 && has_converged(step))) return step;
            const Real beta = now / (before + tiny);
            Real length = splat(0.0f);
            for (int i = 0; i < size_; ++i) {
                q_[i] = p_[i] = mul_add(p_[i], beta, q_[i] * scale_[i]);
                length += norm(q_[i]);
            }
            h_.to_carriers(q_);
            h_.apply(q_, q_);
            Real response = splat(0.0f);
            for (int i = 0; i < size_; ++i) response += norm(q_[i]);
            h_.apply_adjoint(q_);
            h_.to_points(q_);
            const Real alpha = now / (response * splat(m_) + length * ridge_ + tiny);
            const Real q_step = hn::Neg(alpha * splat(m_)), p_step = hn::Neg(alpha * ridge_);
            for (int i = 0; i < size_; ++i) {
                u_[i] = mul_add(p_[i], alpha, u_[i]);
                r_[i] = mul_add(q_[i], q_step, mul_add(p_[i], p_step, r_[i]));
                q_[i] = r_[i] * scale_[i];
            }
            before = now;
        }
    }

    // Unbiases the solution and moves it out of the lanes, a cache's worth of points at a time.
    void write_output() {
        constexpr int kRun = 64;
        cfloat symbols[kRun][kLanes];
        float variances[kRun][kLanes];
        int next[kLanes] = {};
        std::copy_n(&s_.first_symbol[h_.first], h_.count, next);
        for (int start = 0; start < size_; start += kRun) {
            const int run = std::min(kRun, size_ - start);
            for (int i = 0; i < run; ++i) {
                const int at = s_.point_position[start + i];
                const Real unbias = splat(1.0f) / (splat(1.0f) - error_[at]);
                store(mul_conj(u_[at] * unbias, splat(s_.point_twiddle[start + i])), symbols[i]);
                store(prior_ * error_[at] * unbias, variances[i]);
            }
            for (int f = 0; f < h_.count; ++f) {
                const int point = (h_.first + f) * size_ + start;
                const uint8_t* is_data = &s_.config.is_data[point];
                const cfloat* mean = slot_.mean ? slot_.mean + point : nullptr;
                cfloat* out = slot_.out + next[f];
                float* variance = slot_.variance + next[f];
                for (int i = 0; i < run; ++i) {
                    if (!is_data[i]) continue;
                    *out++ = mean ? symbols[i][f] + mean[i] : symbols[i][f];
                    *variance++ = variances[i][f];
                }
                next[f] = static_cast<int>(out - slot_.out);
            }
        }
    }

    Equalizer::State& s_;
    const SlotArguments& slot_;
    const float m_;
    LaneChannel h_;
    const int size_;
    Complex *const u_, *const r_, *const p_, *const q_;
    Real *const error_, *const scale_, *const inverse_gain_;
    const Real noise_, prior_, ridge_;
};

void backproject_frames(Equalizer::State& s, int first, const SlotArguments& slot) {
    const float m = float(s.config.delay_bins);
    const LaneChannel h(s, first, slot.channel, 1 / m);
    Complex *x = as<Complex>(s.direction), *y = as<Complex>(s.product),
            *r = as<Complex>(s.residual);
    h.load_points(slot.mean, 1, x);
    h.to_carriers(x);
    h.apply(x, y);
    h.to_points(y);
    if (slot.received) h.load_points(slot.received, 1, r);
    const auto offsets = h.frame_offsets(h.size);
    for (int i = 0; i < h.size; ++i) {
        const int at = s.point_position[i];
        const Real weight = hn::GatherIndex(Tag(), slot.weights + first * h.size + i, offsets);
        r[at] = ((slot.received ? r[at] : zero()) - y[at]) * (weight * splat(1 / m));
    }
    h.to_carriers(r);
    const auto write = [&](int term, int i, Complex value) HWY_ATTR {
        cfloat lanes[kLanes];
        store(mul_conj(value, x[s.carrier_position[i]]), lanes);
        std::copy_n(lanes, h.count, slot.out + (term * h.size + i) * s.config.frames + first);
    };
    h.each_adjoint_term(
        r,
        [&]() HWY_ATTR {
            for (int i = 0; i < h.size; ++i) write(0, i, r[s.carrier_position[i]]);
        },
        [&](int p, const Complex* term) HWY_ATTR {
            for (int i = 0; i < h.size; ++i) write(p, i, term[i]);
        });
}

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes

namespace gr::zakotfs::HWY_NAMESPACE {

int equalize_lanes(Equalizer::State& state, const SlotArguments& slot) {
    int steps = 0;
    for (int first = 0; first < state.config.frames; first += lanes::kLanes)
        steps = std::max(steps, lanes::Solver(state, first, slot).run());
    return steps;
}

void backproject_lanes(Equalizer::State& state, const SlotArguments& slot) {
    for (int first = 0; first < state.config.frames; first += lanes::kLanes)
        lanes::backproject_frames(state, first, slot);
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {

HWY_EXPORT(equalize_lanes);
HWY_EXPORT(backproject_lanes);

int equalize_slot(Equalizer::State& state, const SlotArguments& slot) {
    return HWY_DYNAMIC_DISPATCH(equalize_lanes)(state, slot);
}

void backproject_slot(Equalizer::State& state, const SlotArguments& slot) {
    HWY_DYNAMIC_DISPATCH(backproject_lanes)(state, slot);
}

}  // namespace gr::zakotfs
#endif
