// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/receive/pilot_estimator.h>

namespace gr::zakotfs {

/// The pilot estimator's last step. From the decorrelated observations Z, (W, S), and the chosen
/// priors' eigenvalues a and b, it forms the LMMSE estimate (P, K, F)
///
///     H = C_delay [Z_rq / (1 + a_r b_q)] C_doppler,
///
/// where the C are the cross-covariances of the channel with Z.
class ChannelSynthesis {
public:
    /// The banks must outlive this object. `stride` is as in PilotEstimator.
    ChannelSynthesis(const DelayBank& delay, const DopplerBank& doppler, int carriers, int stride);

    struct Priors {
        int delay_prior;
        int level;
        int spectrum;
        float power;
    };
    /// Writes the estimate, and its error variance in each frame, (F). It overwrites `z`.
    void write(const Priors& chosen, Matrix& z, cfloat* channel, float* error);

private:
    void predict_error(const Priors& chosen, float* error) const;

    const DelayBank& delay_;
    const DopplerBank& doppler_;
    int carriers_;
    int stride_;
    std::vector<float> stencils_;
    Matrix weights_;  // The weight of each delay basis vector.
    Matrix samples_;  // The frequency response at every stride-th subcarrier.
    Matrix terms_;    // The same for each BEM term and frame.
};

}  // namespace gr::zakotfs
