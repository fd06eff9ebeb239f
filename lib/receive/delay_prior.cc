// SPDX-License-Identifier: GPL-3.0-or-later
#include "receive/delay_prior.h"

#include "dsp/matrix_algebra.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::zakotfs {
namespace {

// J is singular where pilots alias, so this share of its mean diagonal is added before whitening.
constexpr double kInformationRidge = 1e-4;
// The SNR of a snapshot is held below this, 50 dB, so that floats can still resolve the noise.
constexpr double kHighestSnr = 1e5;
// No delay's power falls below this share of the mean, so that a path that was missed can return.
constexpr float kPowerFloor = 1e-4f;

}  // namespace

void learn_delay_powers(const LearnerTables& tables, const Matrix& information,
                        const Matrix& statistic, const TimeBasis& time, int updates,
                        std::span<float> powers) {
    const double mean_information = trace(information) / information.rows();
    if (!updates || !(mean_information > 0)) return;
    const Cholesky root(information, 1, kInformationRidge * mean_information);

    // Only the functions of the first, full energy serve as snapshots.
    const float energy = time.energy[0];
    const size_t count = std::ranges::count(time.energy, energy);
    const std::vector<float> weights(count, 1 / std::sqrt(float(count)));
    const Matrix snapshots = scale_columns(root.whitener * (statistic * time.adjoint), weights);
    const Matrix covariance = snapshots * adjoint(snapshots);
    const Matrix phi = adjoint(root.lower) * tables.atoms;
    const Matrix phi_adjoint = adjoint(phi);
    const double noise = std::max(1.0, trace(covariance) / kHighestSnr);

    for (int update = 0; update < updates; ++update) {
        const Cholesky model(scale_columns(phi, powers) * phi_adjoint, energy, noise);
        const Matrix whitened = model.whitener * phi;
        const Matrix filters = adjoint(model.whitener) * whitened;
        const auto observed = column_products(filters, covariance * filters);
        const auto expected = column_products(whitened, whitened);
        for (size_t g = 0; g < powers.size(); ++g) {
            const float ratio = observed[g] / expected[g];
            // One update may take away 20 dB at most, so silence cannot make every power zero.
            powers[g] *= std::isfinite(ratio) ? std::max(ratio, 0.01f) : 1;
        }
        const float mean = std::reduce(powers.begin(), powers.end()) / float(powers.size());
        for (float& power : powers) power = std::max({power, kPowerFloor * mean, 1e-30f});
    }
}

}  // namespace gr::zakotfs
