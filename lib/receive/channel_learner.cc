// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/receive/channel_learner.h>

#include "check.h"
#include "dsp/matrix_algebra.h"
#include "dsp/matrix_ops.h"
#include "dsp/sample_ops.h"
#include "receive/delay_prior.h"
#include "receive/disturbance.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::zakotfs {
namespace {

// These are shares of the received power: the noise that is assumed at first unless it was
// measured, and the least noise, -50 dB, which is what floats can resolve.
constexpr float kFirstNoise = 0.1f;
constexpr double kLeastNoise = 1e-5;
// This is added to the received power, so that silence gives weights that a float can hold.
constexpr double kSilence = 1e-24;
// A delay component is left out if the SNR of its weights is below this. It then adds at most
// a quarter of the error that each of the others has.
constexpr double kLeastSnr = 0.25;
// Once data symbols give this share of the information, the pilots' aliases are 12 dB down.
constexpr float kEnoughData = 0.75f;
// The first estimate is too small, and so understates the leakage that the residual holds. Noise
// is only surely higher if it exceeds this multiple of that estimate's error, found by trial.
constexpr float kErrorMargin = 3;
// Conjugate gradients stop when their error is this share of the estimation error, a loss of
// 0.13 dB, or after this many steps.
constexpr double kTolerance = 0.03;
constexpr int kMaxSteps = 6;

float mean(std::span<const float> values) {
    return std::reduce(values.begin(), values.end()) / float(values.size());
}

// Returns the index of the window that explains a spectrum best, or -1 if none beats noise alone.
// If the n points of a window have the mean power r over the noise, a flat spectrum there gains
// n (r - 1 - ln r) in log-likelihood.
int likeliest_window(std::span<const DopplerWindow> windows, std::span<const float> spectrum,
                     float noise, bool is_aliased) {
    std::vector<double> sums(spectrum.size() + 1);
    for (size_t i = 0; i < spectrum.size(); ++i) sums[i + 1] = sums[i] + spectrum[i] / noise;
    int best = -1;
    double highest = 0;
    for (size_t i = 0; i < windows.size(); ++i) {
        const auto [first, points, suits_pilots] = windows[i];
        const double excess = sums[first + points] - sums[first] - points;
        if ((is_aliased && !suits_pilots) || !(excess > highest)) continue;
        const double gain = excess - points * std::log1p(excess / points);
        if (gain > highest) {
            highest = gain;
            best = int(i);
        }
    }
    return best;
}

// The posterior covariance (I / e + B^H J B)^-1 of the weights of each time function.
class Posterior {
public:
    Posterior(const Matrix& gram, const TimeBasis& time) {
        for (size_t q = 0; q < time.energy.size(); ++q) {
            if (q == 0 || time.energy[q] != time.energy[q - 1])
                groups_.push_back({q, q, Cholesky(gram, 1, 1 / double(time.energy[q])).inverse()});
            groups_.back().end = q + 1;
        }
    }

    // Multiplies each column of (D, Q) by its function's covariance.
    Matrix operator()(const Matrix& columns) const {
        Matrix out = groups_[0].covariance * columns;
        for (const Group& group : std::span(groups_).subspan(1))
            for (int q = int(group.first); q < int(group.end); ++q)
                for (int r = 0; r < out.rows(); ++r) {
                    cfloat total = 0;
                    for (int c = 0; c < out.rows(); ++c)
                        total += group.covariance.at(r, c) * columns.at(c, q);
                    out.set(r, q, total);
                }
        return out;
    }

    // Returns, for each time function, the trace of its covariance times a Hermitian matrix.
    std::vector<double> traces(const Matrix& hermitian) const {
        std::vector<double> all;
        for (const Group& group : groups_)
            all.resize(group.end, inner_product(group.covariance, hermitian));
        return all;
    }

private:
    struct Group {
        size_t first;
        size_t end;
        Matrix covariance;
    };
    std::vector<Group> groups_;
};

}  // namespace

struct ChannelLearner::State {
    explicit State(std::shared_ptr<const LearnerTables> shared)
        : tables(std::move(shared)),
          disturbance(*tables),
          coordinates(tables->basis.columns(), tables->analysis.rows()) {}

    size_t channel_size() const { return size_t(tables->basis.rows()) * coordinates.columns(); }

    void check(const Beliefs& sent, size_t channel, const TimeBasis& time) const {
        require_size("the mean", sent.mean.size(), received.size());
        require_size("the variance", sent.variance.size(), received.size());
        require_size("the channel", channel, channel_size());
        require_size("a time function", time.functions.columns(), coordinates.columns());
        require_size("the time basis", time.frame_shares.size(), time.energy.size() * noise.size());
    }

    // Writes the product of (K, D) and (D, P F) as (P, K, F).
    void write_channel(const Matrix& responses, const Matrix& over_time,
                       std::span<cfloat> channel) const {
        // The kernel that stores terms wants each of them in a tile of its own.
        Matrix padded(over_time.rows(), tables->terms * Matrix::kTile);
        for (int d = 0; d < padded.rows(); ++d)
            for (int p = 0; p < tables->terms; ++p)
                for (int f = 0; f < tables->frames; ++f)
                    padded.set(d, p * Matrix::kTile + f, over_time.at(d, p * tables->frames + f));
        multiply_into_terms(responses, padded, tables->frames, channel.data());
    }

    // Returns A^H R^-1 (frames - A channel) for each carrier, (K, P F). Empty frames are zero.
    // The result is valid until the thread's next call.
    const Matrix& backproject(Equalizer& equalizer, std::span<const cfloat> frames,
                              std::span<const cfloat> sent, std::span<const cfloat> channel,
                              std::span<float> residual = {}) const {
        thread_local std::vector<cfloat> by_term;
        by_term.resize(channel.size());
        equalizer.backproject(frames, sent, disturbance.weights(), channel, by_term, carrier_gains,
                              residual);
        thread_local Matrix out;
        const int carriers = tables->basis.rows();
        const int frame_count = tables->frames;
        if (out.rows() != carriers || out.columns() != coordinates.columns())
            out = Matrix(carriers, coordinates.columns());
        std::vector<cfloat> row(out.tiles() * Matrix::kTile);
        for (int k = 0; k < carriers; ++k) {
            for (int p = 0; p < tables->terms; ++p)
                std::copy_n(&by_term[(p * carriers + k) * frame_count], frame_count,
                            &row[p * frame_count]);
            for (int t = 0; t < out.tiles(); ++t) {
                Matrix::Tile& tile = out.row(k)[t];
                for (int i = 0; i < Matrix::kTile; ++i) {
                    tile.re[i] = row[t * Matrix::kTile + i].real();
                    tile.im[i] = row[t * Matrix::kTile + i].imag();
                }
            }
        }
        return out;
    }

    void weigh(const Beliefs& sent, std::span<const cfloat> channel) {
        const float gain = float(inner_product(coordinates, coordinates)) / float(noise.size());
        if (tables->delay_bins == 1)
            disturbance.leak_between_carriers(sent.variance, channel);
        else
            disturbance.leak_along_delay(sent.variance, delay_powers,
                                         is_first ? 0 : gain + mean(error));
        disturbance.add_blanking(lost_shares, float(power));
        // With no estimate to subtract, all that was received disturbs each weight.
        disturbance.weigh(is_first ? std::vector(noise.size(), float(power)) : noise);
        const float floor = mean(noise) + mean(error);
        for (size_t i = 0; i < carrier_noise.size(); ++i)
            carrier_gains[i] = 1 / std::sqrt(1 + carrier_noise[i] / floor);
    }

    // Preconditioned conjugate gradients on the true A^H R^-1 A. `channel` is scratch space.
    void solve_exactly(Equalizer& equalizer, std::span<const cfloat> sent, const TimeBasis& time,
                       const Posterior& posterior, const Matrix& responses, Matrix& weights,
                       std::span<cfloat> channel) const {
        const Matrix responses_adjoint = adjoint(responses);
        std::vector<float> precisions;
        for (float energy : time.energy) precisions.push_back(1 / energy);
        const auto gradient = [&](std::span<const cfloat> frames, const Matrix& at) {
            write_channel(responses, at * time.functions, channel);
            Matrix out =
                responses_adjoint * backproject(equalizer, frames, sent, channel) * time.adjoint;
            add_scaled(out, -1, scale_columns(at, precisions));
            return out;
        };
        Matrix residual = gradient(received, weights);
        Matrix direction(weights.rows(), weights.columns());
        double before = 1;
        for (int step = 0; step < kMaxSteps; ++step) {
            Matrix next = posterior(residual);
            const double now = inner_product(residual, next);
            if (!(now > kTolerance * freedom)) break;
            add_scaled(next, step ? float(now / before) : 0, direction);
            direction = std::move(next);
            const Matrix change = gradient({}, direction);
            const auto length = float(-now / inner_product(direction, change));
            if (!(length > 0)) break;
            add_scaled(weights, length, direction);
            add_scaled(residual, length, change);
            before = now;
        }
    }

    std::shared_ptr<const LearnerTables> tables;
    Disturbance disturbance;
    std::vector<cfloat> received;
    std::vector<float> lost_shares, carrier_noise, carrier_gains, noise, error, delay_powers;
    Matrix coordinates;  // c
    Matrix factor;       // B, (W, D)
    Matrix gram;         // B^H J B
    Matrix series;       // B^H Z, (D, P F)
    double power = 0;
    double left_out = 0;  // The prior's power that B does not hold.
    double freedom = 0;   // The estimate's effective number of parameters.
    bool is_first = true;
    bool is_aliased = true;
};

ChannelLearner::ChannelLearner(std::shared_ptr<const LearnerTables> tables,
                               std::span<const cfloat> received, float noise,
                               std::span<const float> lost_shares,
                               std::span<const float> carrier_noise) {
    require(tables && tables->terms > 0, "the tables have not been prepared");
    const size_t frames = tables->frames;
    require_size("the received frames", received.size(), tables->is_data.size());
    if (!lost_shares.empty())
        require_size("lost_shares", lost_shares.size(), frames * tables->delay_bins);
    if (!carrier_noise.empty())
        require_size("carrier_noise", carrier_noise.size(), tables->basis.rows());
    state_ = std::make_unique<State>(tables);
    State& s = *state_;
    s.received.assign(received.begin(), received.end());
    s.lost_shares.assign(lost_shares.begin(), lost_shares.end());
    s.carrier_noise.assign(carrier_noise.begin(), carrier_noise.end());
    s.carrier_gains.resize(carrier_noise.size());
    const Moments m = moments(received);
    s.power = double(m.variance) + std::norm(m.mean) + kSilence;
    const auto power = float(s.power);
    s.noise.assign(frames,
                   noise > 0 ? std::max(noise, float(kLeastNoise) * power) : kFirstNoise * power);
    s.error.assign(frames, power);
    s.delay_powers.assign(tables->atoms.columns(), power / float(tables->atoms.columns()));
}

ChannelLearner::~ChannelLearner() = default;

int ChannelLearner::observe(Equalizer& equalizer, const Beliefs& sent, std::span<cfloat> channel,
                            const TimeBasis& time, int updates, Noise noise_update) {
    State& s = *state_;
    const LearnerTables& tables = *s.tables;
    s.check(sent, channel.size(), time);
    if (s.is_first) std::ranges::fill(channel, 0);
    s.weigh(sent, channel);
    std::vector<float> residual(noise_update != Noise::kKeep && !s.is_first ? s.received.size()
                                                                            : 0);
    const Matrix score =
        tables.basis_adjoint * s.backproject(equalizer, s.received, sent.mean, channel, residual);
    float scale = 1;
    if (!residual.empty()) {
        const auto fit =
            s.disturbance.fit_noise(residual, s.freedom, mean(s.noise), kLeastNoise * s.power);
        if (noise_update == Noise::kFit ||
            fit.noise > mean(s.noise) + kErrorMargin * mean(s.error)) {
            std::ranges::fill(s.noise, fit.noise);
            scale = fit.weight_ratio;
            s.disturbance.scale_weights(scale);
        }
    }
    const auto [information, data_share] = s.disturbance.information(sent.mean, s.carrier_gains);
    s.is_aliased = data_share < kEnoughData;
    // Random data makes A^H R^-1 A scatter about J by the square root of the parameters per sample.
    // This damping keeps the steps from overshooting when there are many parameters.
    scale /= 1 + data_share * float(s.freedom / double(s.received.size()));
    Matrix statistic = information * s.coordinates;
    add_scaled(statistic, scale, score);

    learn_delay_powers(tables, information, statistic, time, updates, s.delay_powers);
    const Matrix covariance = scale_columns(tables.atoms, s.delay_powers) * tables.atoms_adjoint;
    const double energy = time.energy[0];
    const double snr_per_power = energy * trace(information) / information.rows();
    const double total = trace(covariance);
    s.factor = low_rank_factor(covariance, std::max(kLeastSnr / snr_per_power, 1e-6 * total));
    s.left_out = std::max(total - inner_product(s.factor, s.factor), 0.0);
    const Matrix factor_adjoint = adjoint(s.factor);
    s.gram = factor_adjoint * information * s.factor;
    s.series = factor_adjoint * statistic;

    // Each delay component counts in the Doppler spectrum as far as it stands above the noise.
    const Cholesky root(s.gram, 1, 1 / energy);
    const Matrix filtered = root.whitener * s.series * tables.analysis;
    const auto noise = float(inner_product(root.inverse(), s.gram));
    return likeliest_window(tables.windows, column_products(filtered, filtered), noise,
                            s.is_aliased);
}

void ChannelLearner::estimate(Equalizer& equalizer, const Beliefs& sent, const TimeBasis& time,
                              bool iterates, std::span<cfloat> channel) {
    State& s = *state_;
    s.check(sent, channel.size(), time);
    require(s.series.rows() > 0, "observe() must come before estimate()");
    const Posterior posterior(s.gram, time);
    const auto freedoms = posterior.traces(s.gram);
    s.freedom = std::reduce(freedoms.begin(), freedoms.end());
    const auto errors = posterior.traces(adjoint(s.factor) * s.factor);
    for (size_t f = 0; f < s.error.size(); ++f) {
        double total = s.left_out;
        for (size_t q = 0; q < errors.size(); ++q)
            total += errors[q] * time.frame_shares[q * s.error.size() + f];
        s.error[f] = float(total);
    }

    const Matrix responses = s.tables->basis * s.factor;
    Matrix weights = posterior(s.series * time.adjoint);
    if (iterates)
        s.solve_exactly(equalizer, sent.mean, time, posterior, responses, weights, channel);
    const Matrix over_time = weights * time.functions;
    s.coordinates = s.factor * over_time;
    s.write_channel(responses, over_time, channel);
    s.is_first = false;
}

bool ChannelLearner::is_aliased() const { return state_->is_aliased; }

double ChannelLearner::received_power() const { return state_->power; }

std::span<float> ChannelLearner::noise() { return state_->noise; }

std::span<const float> ChannelLearner::error() const { return state_->error; }

std::span<const float> ChannelLearner::delay_powers() const { return state_->delay_powers; }

std::vector<float> ChannelLearner::doppler_spectrum() const {
    const Matrix filtered = state_->coordinates * state_->tables->analysis;
    return column_products(filtered, filtered);
}

}  // namespace gr::zakotfs
