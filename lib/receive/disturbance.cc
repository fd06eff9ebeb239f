// SPDX-License-Identifier: GPL-3.0-or-later
#include "receive/disturbance.h"

#include "dsp/matrix_algebra.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace gr::zakotfs {
namespace {

// A delay bin with less than this share of the channel's power, -40 dB, leaks nothing that matters.
constexpr float kLeastTap = 1e-4f;
// A gain that changes linearly gives the carrier d away 3 / (pi d)^2 of its interference. These are
// the shares for d = 1 and 2, and what they leave for all the other carriers.
constexpr std::array kNearShares{0.304f, 0.076f};
constexpr float kFarShare = 0.24f;
// The residual at the pilots shows the noise only to within about a tenth of the data that leaks
// into them, so less than that is not believed.
constexpr double kLeastNoiseOverLeakage = 0.1;
// Fisher scoring from a poor start is within a few percent after this many steps.
constexpr int kNoiseSteps = 3;

// Returns the mean of each run of `points` values.
std::vector<float> run_means(std::span<const float> values, int points) {
    std::vector<float> means(values.size() / points);
    for (size_t i = 0; i < means.size(); ++i) {
        const auto run = values.subspan(i * points, points);
        means[i] = std::accumulate(run.begin(), run.end(), 0.0f) / float(points);
    }
    return means;
}

}  // namespace

Disturbance::Disturbance(const LearnerTables& tables)
    : tables_(tables),
      cells_(tables.delay_bins > 1 ? tables.delay_bins : tables.doppler_bins),
      points_(tables.basis.rows() / cells_),
      leakage_(tables.frames * cells_),
      weights_(leakage_.size() * points_) {}

// The mean gain keeps a symbol on its own carrier, and the other terms spread it to its neighbours.
void Disturbance::leak_between_carriers(std::span<const float> variance,
                                        std::span<const cfloat> channel) {
    const int frames = tables_.frames;
    std::vector<float> spread(cells_);
    for (int f = 0; f < frames; ++f) {
        for (int k = 0; k < cells_; ++k) {
            float power = 0;
            for (int p = 1; p < tables_.terms; ++p)
                power += std::norm(channel[(p * cells_ + k) * frames + f]);
            spread[k] = power * variance[f * cells_ + k];
        }
        const float far = kFarShare * std::reduce(spread.begin(), spread.end()) / float(cells_);
        for (int k = 0; k < cells_; ++k) {
            float total = far + std::norm(channel[k * frames + f]) * variance[f * cells_ + k];
            for (int d = 1; d <= int(kNearShares.size()); ++d)
                total += kNearShares[d - 1] *
                         ((k >= d ? spread[k - d] : 0) + (k + d < cells_ ? spread[k + d] : 0));
            leakage_[f * cells_ + k] = total;
        }
    }
}

void Disturbance::leak_along_delay(std::span<const float> variance,
                                   std::span<const float> delay_powers, float gain) {
    std::vector<float> taps(cells_);
    for (size_t g = 0; g < delay_powers.size(); ++g)
        for (int k = 0; k < cells_; ++k)
            taps[k] += delay_powers[g] * tables_.bin_powers[g * cells_ + k];
    const float total = std::reduce(taps.begin(), taps.end());
    const auto by_bin = run_means(variance, points_);
    std::ranges::fill(leakage_, 0.0f);
    for (int shift = 0; shift < cells_; ++shift) {
        if (!(taps[shift] > kLeastTap * total)) continue;
        const float tap = taps[shift] / total * gain;
        for (int f = 0; f < tables_.frames; ++f) {
            const float* const from = &by_bin[f * cells_];
            float* const to = &leakage_[f * cells_];
            for (int k = 0; k < shift; ++k) to[k] += tap * from[k - shift + cells_];
            for (int k = shift; k < cells_; ++k) to[k] += tap * from[k - shift];
        }
    }
}

// A point that lost the share s is 1 - s times too small, and has s (1 - s) of the signal as noise.
void Disturbance::add_blanking(std::span<const float> lost_shares, float power) {
    for (size_t i = 0; !lost_shares.empty() && i < leakage_.size(); ++i) {
        const float lost = lost_shares[tables_.delay_bins > 1 ? i : i / cells_];
        leakage_[i] += power * lost / ((1 - lost) * (1 - lost));
    }
}

void Disturbance::weigh(std::span<const float> noise) {
    for (size_t i = 0; i < leakage_.size(); ++i)
        std::fill_n(&weights_[i * points_], points_, 1 / (noise[i / cells_] + leakage_[i]));
}

void Disturbance::scale_weights(float factor) {
    for (float& weight : weights_) weight *= factor;
}

Disturbance::NoiseFit Disturbance::fit_noise(std::span<const float> residual, double freedom,
                                             double noise, double least) const {
    const auto powers = run_means(residual, points_);
    // Each of the estimate's parameters has taken the noise of one point out of the residual.
    const double taken = std::min(freedom / points_, 0.5 * double(powers.size()));
    double before = 0;
    for (int step = 0;; ++step) {
        double weights = 0;
        double squares = 0;
        double observed = 0;
        double leaked = 0;
        for (size_t i = 0; i < powers.size(); ++i) {
            const double weight = 1 / (noise + leakage_[i]);
            weights += weight;
            squares += weight * weight;
            observed += weight * weight * powers[i];
            leaked += weight * weight * leakage_[i];
        }
        if (step == 0) before = weights;
        if (step == kNoiseSteps) return {float(noise), float(weights / before)};
        noise += (observed - weights) / squares + taken / weights;
        noise = std::max({noise, kLeastNoiseOverLeakage * leaked / squares, least});
    }
}

Disturbance::Information Disturbance::information(std::span<const cfloat> sent,
                                                  std::span<const float> carrier_gains) const {
    const int carriers = tables_.basis.rows();
    const float per_frame = 1 / float(tables_.frames);
    std::vector<float> by_point(carriers);
    double from_data = 0;
    for (size_t first = 0; first < sent.size(); first += carriers)
        for (int i = 0; i < carriers; ++i) {
            const float value = weights_[first + i] * std::norm(sent[first + i]) * per_frame;
            by_point[i] += value;
            if (tables_.is_data[first + i]) from_data += value;
        }
    const double total = std::accumulate(by_point.begin(), by_point.end(), 0.0);
    const auto data_share = float(total > 0 ? from_data / total : 0);

    if (tables_.delay_bins > 1 && carrier_gains.empty()) {
        // Data symbols spread evenly over the carriers, but the pilot's echoes fall on known bins.
        std::vector<float> by_bin(cells_);
        for (size_t i = 0; i < leakage_.size(); ++i)
            by_bin[i % cells_] += weights_[i * points_] * per_frame;
        Matrix matrix = scale_columns(tables_.responses_adjoint, by_bin) * tables_.pilot_responses;
        for (int i = 0; i < matrix.rows(); ++i)
            matrix.set(i, i, matrix.at(i, i) + float(from_data));
        return {std::move(matrix), data_share};
    }
    if (tables_.delay_bins > 1) {
        const auto& pilot = tables_.pilot_powers;
        const double pilot_weight = (total - from_data) / std::reduce(pilot.begin(), pilot.end());
        for (int i = 0; i < carriers; ++i)
            by_point[i] = float(pilot_weight * pilot[i] + from_data / carriers);
    }
    for (size_t i = 0; i < carrier_gains.size(); ++i)
        by_point[i] *= carrier_gains[i] * carrier_gains[i];
    return {scale_columns(tables_.basis_adjoint, by_point) * tables_.basis, data_share};
}

}  // namespace gr::zakotfs
