// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/receive/channel_learner.h>

namespace gr::zakotfs {

/// R of channel_learner.h: the noise, and the leakage of the symbols that are not known.
///
/// In CP-OFDM it has a value for each carrier of each frame. In Zak-OTFS the channel spreads a
/// symbol over all Doppler bins, so it has one for each delay bin of each frame. Either is a cell.
class Disturbance {
public:
    explicit Disturbance(const LearnerTables& tables);

    /// Sets the leakage of CP-OFDM symbols of this variance (F, K) through `channel` (P, K, F).
    void leak_between_carriers(std::span<const float> variance, std::span<const cfloat> channel);
    /// Sets the leakage of Zak-OTFS symbols of this variance (F, M, N), through a channel of the
    /// total power `gain` whose delay profile has the shape of `delay_powers`.
    void leak_along_delay(std::span<const float> variance, std::span<const float> delay_powers,
                          float gain);
    /// Adds what blanking took from a signal of this power. `lost_shares` is (F, M) or empty.
    void add_blanking(std::span<const float> lost_shares, float power);

    /// Sets weights() to 1 / R for this noise (F).
    void weigh(std::span<const float> noise);
    /// (F, M, N)
    std::span<const float> weights() const { return weights_; }
    void scale_weights(float factor);

    struct NoiseFit {
        float noise;
        float weight_ratio;  ///< The mean of 1 / R with the new noise, over that with the old.
    };
    /// Returns the likeliest noise for the powers (F, M, N) of the residual that an estimate with
    /// `freedom` parameters left. The search starts at `noise`, and stays above `least`.
    NoiseFit fit_noise(std::span<const float> residual, double freedom, double noise,
                       double least) const;

    struct Information {
        Matrix matrix;     ///< J, (W, W).
        float data_share;  ///< The share of it that comes from data symbols.
    };
    /// Returns J for the expected frames `sent`. `carrier_gains` is (K) or empty.
    Information information(std::span<const cfloat> sent,
                            std::span<const float> carrier_gains) const;

private:
    const LearnerTables& tables_;
    const int cells_;   // In a frame.
    const int points_;  // In a cell.
    std::vector<float> leakage_;
    std::vector<float> weights_;
};

}  // namespace gr::zakotfs
