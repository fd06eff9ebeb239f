// SPDX-License-Identifier: GPL-3.0-or-later
// The iterative MMSE solver of equalizer.h.
// Highway includes this once for each back end.
#if defined(ZAKOTFS_LANE_SOLVER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ZAKOTFS_LANE_SOLVER_INL_H
#undef ZAKOTFS_LANE_SOLVER_INL_H
#else
#define ZAKOTFS_LANE_SOLVER_INL_H
#endif

#include "receive/lane_band-inl.h"
#include "receive/lane_output-inl.h"

#include <numeric>
#include <optional>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

// The error is limited to this share of the prior variance, which keeps the unbiasing finite. It
// leaves a symbol with an SNR of 0.002 / 0.998 = -27 dB, which is in effect an erasure.
constexpr float kMaxError = 0.998f;
// If the caller can retry, the target is relaxed by this factor (1 dB) for each step taken. Later
// steps gain little, and the estimate of the remaining error is pessimistic.
constexpr float kStepSlack = 1.25f;
// The banded preconditioner understates the remaining error by about this factor, found by trial.
constexpr float kBandAge = 2;

// Returns the energy, summed over the frames in the lanes, below which a BEM term is dropped.
float negligible_energy(const Equalizer::State& s, int antenna, int first,
                        const SlotArguments& slot) {
    const int last = std::min(first + kLanes, s.config.frames);
    const float* noise = slot.noise + antenna * s.config.frames;
    return s.config.tolerance * std::reduce(noise + first, noise + last);
}

// Preconditioned conjugate gradients for the MMSE estimate, with one frame in each lane:
//
//     (A^H W A + ridge) u = A^H W (y - A mean),    ridge = noise / prior variance.
//
// A is the channel between delay-Doppler frames, restricted to the data. A and y stack the
// antennas. "noise" is the first antenna's, and the diagonal W divides it by each subcarrier's own
// noise. The vectors have K entries: u is the solution, r the residual, p the search direction, and
// q the matrix times p. Names that end in 2 belong to the second antenna.
class Solver {
public:
    Solver(Equalizer::State& state, int first, const SlotArguments& slot)
        : s_(state),
          slot_(slot),
          m_(float(state.config.delay_bins)),
          h_(state, 0, first, slot.channel, 1 / m_, negligible_energy(state, 0, first, slot)),
          size_(h_.size),
          u_(as<Complex>(state.solution)),
          r_(as<Complex>(state.residual)),
          p_(as<Complex>(state.direction)),
          q_(as<Complex>(state.product)),
          r2_(as<Complex>(state.second_residual)),
          q2_(as<Complex>(state.second_product)),
          error_(as<Real>(state.error)),
          scale_(as<Real>(state.scale)),
          inverse_gain_(as<Real>(state.inverse_gain)),
          prior_(h_.per_frame(slot.prior_variance, 1)),
          ridge_(noise(0) / prior_) {
        if (slot.by_carrier) w_ = weigh(0);
        if (state.config.antennas == 1) return;
        h2_.emplace(state, 1, first, slot.channel, 1 / m_,
                    negligible_energy(state, 1, first, slot));
        w2_ = weigh(1);
    }

    Solution run() {
        int steps = 0;
        load_carriers();
        // With a mean and a slope alone, the one-tap equalizer is preconditioner enough.
        if (s_.config.band_reach && h_.terms > 2) {
            std::fill_n(u_, size_, zero());
            predict_errors();
            prepare_band();
        } else {
            is_short_ = meets_target(cancel_interference());
            if (!is_short_) predict_errors();
        }
        if (!is_short_) {
            find_residual();
            steps = iterate();
        }
        write_output();
        return {steps, is_short_};
    }

private:
    // The gains are H / M, so that to_points(apply(to_carriers(x))) is A x.
    Real power_unit() const { return splat(m_ * m_); }
    Real noise(int antenna) const {
        return hn::Max(h_.per_frame(slot_.noise + antenna * s_.config.frames, 1), splat(1e-30f));
    }
    // Computes W for one antenna, in the order in which subcarriers are stored.
    const Real* weigh(int antenna) {
        Real* const weights = as<Real>(s_.weights) + antenna * size_;
        const Real reference = noise(0), own = noise(antenna);
        for (int i = 0; i < size_; ++i) {
            const float added = slot_.by_carrier ? slot_.by_carrier[antenna * size_ + i] : 0;
            weights[s_.carrier_position[i]] = reference / (own + splat(added));
        }
        return weights;
    }
    template <class T>
    T weighted(T value, int at) const {
        return w_ ? value * w_[at] : value;
    }
    Real mask(int i) const { return load(s_.mask[i].at + h_.first); }

    Real in_use(Real x) const { return hn::IfThenElseZero(hn::FirstN(Tag(), h_.count), x); }

    float mean(Real x) const { return sum(in_use(x)) / float(h_.count); }

    // The channel is underspread, so a point's MMSE, as a share of the prior variance, is the mean
    // of ridge / (|H(f, t)|^2 + ridge) over the carriers and instants that the point occupies.
    // The preconditioner is the one-tap equalizer, scaled to agree with those errors.
    void predict_errors() {
        const EqualizerConfig& c = s_.config;
        const int m = c.delay_bins;
        const int n = c.doppler_bins;
        const Real ridge = ridge_ / power_unit(), one = splat(1.0f);
        Real* node_error = as<Real>(s_.node_error);
        for (int l = 0; l < n; ++l) {
            Real one_tap_error = splat(0.0f);
            for (int j = 0; j < c.nodes; ++j) node_error[j] = splat(0.0f);
            for (int i = l, at = l * m; i < size_; i += n, ++at) {
                Real power = weighted(h_.power(i), at) + ridge;
                if (h2_) power = hn::MulAdd(h2_->power(i), w2_[at], power);
                inverse_gain_[at] = one / power;
                one_tap_error += inverse_gain_[at];
                for (int j = 0; j < c.nodes; ++j) {
                    const float* values = &c.node_values[j * c.terms];
                    Real now = weighted(norm(h_.gain_at(i, values)), at) + ridge;
                    if (h2_) now = hn::MulAdd(norm(h2_->gain_at(i, values)), w2_[at], now);
                    node_error[j] += hn::ApproximateReciprocal(now);
                }
            }
            const Real to_scale = splat(1 / (m_ * m_ * m_)) / one_tap_error;
            for (int k = 0; k < m; ++k) {
                Real total = splat(0.0f);
                for (int j = 0; j < c.nodes; ++j)
                    total =
                        hn::MulAdd(node_error[j], splat(c.node_weights[k * c.nodes + j]), total);
                const int at = s_.point_position[k * n + l];
                error_[at] = hn::Min(total * ridge * splat(1 / m_), splat(kMaxError));
                scale_[at] = hn::Sqrt(total * to_scale) * mask(at);
            }
        }
    }

    // Replaces the one-tap preconditioner with the banded one.
    void prepare_band() {
        band_.emplace(s_);
        band_->add(h_, w_, true);
        if (h2_) band_->add(*h2_, w2_, false);
        band_->factor(ridge_ / power_unit());
        for (int i = 0; i < size_; ++i) scale_[i] = mask(i) * splat(1 / (m_ * std::sqrt(m_)));
    }

    // Puts the prior mean's subcarriers in p, and the received ones in r.
    void load_carriers() {
        if (slot_.mean) {
            h_.load_points(slot_.mean, 1, p_);
            h_.to_carriers(p_);
        } else {
            for (int i = 0; i < size_; ++i)
                p_[i] = {load(s_.pilots_re[i].at + h_.first), load(s_.pilots_im[i].at + h_.first)};
        }
        h_.load_points(slot_.received, 1 / m_, r_);
        h_.to_carriers(r_);
        if (h2_) {
            h_.load_points(slot_.received + s_.config.frames * size_, 1 / m_, r2_);
            h_.to_carriers(r2_);
        }
    }

    // Computes a first solution at the cost of half a step: one-tap equalization, cancellation of
    // the ICI that it predicts, and one-tap equalization again. Returns the mean error as a share
    // of the prior variance.
    float cancel_interference() {
        const Real ridge = ridge_ / power_unit(), one = splat(1.0f), boost = one / prior_;
        Real* const leftover = inverse_gain_;
        for (int i = 0; i < size_; ++i) {
            const int at = s_.carrier_position[i];
            Real interference = weighted(h_.power(i, 1), at),
                 power = weighted(norm(h_.gains[i]), at);
            Complex matched = weighted(mul_conj(r_[at] - h_.gains[i] * p_[at], h_.gains[i]), at);
            if (h2_) {
                // Combining leaves the mean of the antennas' interference.
                const Complex gain = h2_->gains[i];
                interference = hn::MulAdd(h2_->power(i, 1), w2_[at], interference) * splat(0.5f);
                power = hn::MulAdd(norm(gain), w2_[at], power);
                matched = mul_add(mul_conj(r2_[at] - gain * p_[at], gain), w2_[at], matched);
            }
            const Real noise = hn::MulAdd(interference, boost, ridge);
            const Real inverse = one / (power + noise);
            u_[at] = matched * inverse;
            q_[at] = p_[at] + u_[at];
            leftover[at] = hn::MulAdd(interference * noise, inverse, ridge);
        }
        apply(q_);
        const int m = s_.config.delay_bins;
        const int n = s_.config.doppler_bins;
        Real total = splat(0.0f);
        for (int l = 0; l < n; ++l) {
            Real error = splat(0.0f);
            for (int i = l, at = l * m; i < size_; i += n, ++at) {
                Complex gain = h_.gains[i];
                Real power = weighted(norm(gain), at);
                Complex matched =
                    weighted(mul_conj(mul_add(gain, u_[at], r_[at] - q_[at]), gain), at);
                if (h2_) {
                    gain = h2_->gains[i];
                    power = hn::MulAdd(norm(gain), w2_[at], power);
                    matched = mul_add(mul_conj(mul_add(gain, u_[at], r2_[at] - q2_[at]), gain),
                                      w2_[at], matched);
                }
                const Real inverse = one / (power + leftover[at]);
                u_[at] = matched * inverse;
                error = hn::MulAdd(leftover[at], inverse, error);
            }
            std::fill_n(error_ + l * m, m, hn::Min(error * splat(1 / m_), splat(kMaxError)));
            total += error;
        }
        h_.to_points(u_);
        for (int i = 0; i < size_; ++i) u_[i] = u_[i] * (mask(i) * splat(1 / m_));
        return mean(total) / float(size_);
    }

    // Replaces the subcarriers x with what the first antenna receives. The second's go to q2.
    void apply(Complex* x) const {
        if (h2_) h2_->apply(x, q2_);
        h_.apply(x, x);
    }

    // Replaces the first antenna's carriers y by A^H W (y, q2).
    void apply_adjoint(Complex* y) const {
        if (w_)
            for (int i = 0; i < size_; ++i) y[i] = y[i] * w_[i];
        h_.apply_adjoint(y);
        if (!h2_) return;
        for (int i = 0; i < size_; ++i) q2_[i] = q2_[i] * w2_[i];
        h2_->apply_adjoint(q2_);
        for (int i = 0; i < size_; ++i) y[i] = y[i] + q2_[i];
    }

    Real energy(const Complex* x, const Real* weights) const {
        Real total = splat(0.0f);
        for (int i = 0; i < size_; ++i) total += weights ? norm(x[i]) * weights[i] : norm(x[i]);
        return total;
    }

    // r = A^H W (y - A (mean + u)) - ridge u
    void find_residual() {
        std::copy_n(u_, size_, q_);
        h_.to_carriers(q_);
        for (int i = 0; i < size_; ++i) p_[i] = p_[i] + q_[i];
        apply(p_);
        for (int i = 0; i < size_; ++i) r_[i] = (r_[i] - p_[i]) * splat(m_);
        if (h2_)
            for (int i = 0; i < size_; ++i) q2_[i] = (r2_[i] - q2_[i]) * splat(m_);
        apply_adjoint(r_);
        h_.to_points(r_);
        for (int i = 0; i < size_; ++i) r_[i] = r_[i] - u_[i] * ridge_;
    }

    // Given scale r in q, this applies the preconditioner there, and returns r^H M^-1 r.
    Real precondition() {
        Real total = splat(0.0f);
        h_.to_carriers(q_);
        if (band_) return band_->solve(q_);
        for (int i = 0; i < size_; ++i) {
            const Complex x = q_[i];
            q_[i] = x * inverse_gain_[i];
            total += dot(x, q_[i]);
        }
        return total;
    }

    // The preconditioned residual, scale q, approximates the solver's error at each point. It
    // understates the slowest modes, which dominate later, so it is inflated with the step count.
    bool may_stop(int steps) {
        const Real one = splat(1.0f);
        Real share = splat(0.0f), error = share;
        for (int i = 0; i < size_; ++i) {
            share += norm(q_[i] * scale_[i]) * hn::ApproximateReciprocal(error_[i] + splat(1e-5f));
            error += error_[i];
        }
        share = share / (prior_ * splat(float(size_)));
        // The first solution is worth two steps. The banded preconditioner understates far less.
        const float age = band_ ? kBandAge : float(steps + 2);
        if (!(mean(share) * age * age > s_.config.tolerance)) return true;
        const Real excess = hn::MulAdd(share, splat(age), one);
        error = error * splat(1.0f / float(size_));
        const float left = mean(error * excess / (error * (excess - one) + one));
        if (!steps || !meets_target(slot_.may_retry ? left / std::pow(kStepSlack, steps) : left))
            return false;
        excess_ = excess;
        is_short_ = true;
        return true;
    }

    // Returns whether an error, as a share of the prior variance, meets the target after unbiasing.
    bool meets_target(float error) const {
        return error < slot_.target_variance / (1 + slot_.target_variance);
    }

    // Points that hold no data have scale 0, so whatever r holds there never enters u.
    int iterate() {
        const Real tiny = splat(1e-35f);
        for (int i = 0; i < size_; ++i) {
            p_[i] = zero();
            q_[i] = r_[i] * scale_[i];
        }
        Real before = splat(1.0f);
        for (int step = 0;; ++step) {
            const Real now = precondition();
            h_.to_points(q_);
            if (step == s_.config.max_iterations || may_stop(step)) return step;
            const Real beta = now / (before + tiny);
            Real length = splat(0.0f);
            for (int i = 0; i < size_; ++i) {
                p_[i] = mul_add(p_[i], beta, q_[i] * scale_[i]);
                q_[i] = p_[i];
                length += norm(q_[i]);
            }
            h_.to_carriers(q_);
            apply(q_);
            const Real response = h2_ ? energy(q_, w_) + energy(q2_, w2_) : energy(q_, w_);
            apply_adjoint(q_);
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

    // Unbiases the solution and moves it out of the lanes.
    void write_output() {
        int next[kLanes] = {};
        std::copy_n(&s_.first_symbol[h_.first], h_.count, next);
        for (int start = 0; start < size_; start += kLanes) {
            const int run = std::min(kLanes, size_ - start);
            Real re[kLanes], im[kLanes], errors[kLanes];
            for (int i = 0; i < kLanes; ++i) {
                const int point = std::min(start + i, size_ - 1);
                const int at = s_.point_position[point];
                const Real unbias = splat(1.0f) / (splat(1.0f) - error_[at]);
                const Complex x = mul_conj(u_[at] * unbias, splat(s_.point_twiddle[point]));
                re[i] = x.re;
                im[i] = x.im;
                errors[i] = prior_ * excess_ * error_[at] * unbias;
            }
            transpose(re);
            transpose(im);
            transpose(errors);
            const bool is_all = is_all_data(s_, start);
            for (int f = 0; f < h_.count; ++f)
                next[f] += write_data(s_.config, slot_, {re[f], im[f]}, errors[f],
                                      (h_.first + f) * size_ + start, run, next[f], is_all);
        }
    }

    Equalizer::State& s_;
    const SlotArguments& slot_;
    const float m_;
    LaneChannel h_;
    std::optional<LaneChannel> h2_;
    std::optional<BandSolver> band_;
    const int size_;
    Complex* const u_;
    Complex* const r_;
    Complex* const p_;
    Complex* const q_;
    Complex* const r2_;
    Complex* const q2_;
    Real* const error_;         // Each point's predicted MMSE, as a share of the prior variance.
    Real* const scale_;         // The preconditioner's factor at each point.
    Real* const inverse_gain_;  // The preconditioner's factor on each subcarrier.
    const Real prior_;
    const Real ridge_;
    const Real* w_ = nullptr;  // It is null if W is the identity.
    const Real* w2_ = nullptr;
    Real excess_ = splat(1.0f);  // The error divided by the MMSE, if the solver stops early.
    bool is_short_ = false;
};

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
