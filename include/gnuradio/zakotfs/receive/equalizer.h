// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace gr::zakotfs {

/// Embeds each Toeplitz matrix T_p of EqualizerConfig in a circulant matrix, so that FFTs can apply
/// it. With a size below 2K, a little of the interference wraps around the edges of the band.
struct Circulant {
    int size = 0;                     ///< The FFT size, which is at least K.
    std::vector<cfloat> term_shapes;  ///< (P, size): the inverse DFT of T_p's first column.
    float error = 0;                  ///< The mean energy of the wrap-around in a column of T_1.
};

/// A slot of F frames, each M x N = K points, and the model of its channel.
///
/// The channel is a basis expansion model (BEM): within a frame, the gain of carrier i is
/// sum_p H[p, i] b_p(t) for P orthonormal functions of time, with b_0 = 1. An antenna's carriers
/// are then Y = sum_p T_p diag(H[p]) X, where the Toeplitz matrix T_p, multiplication by b_p(t),
/// holds the inter-carrier interference.
struct EqualizerConfig {
    int delay_bins = 0;    ///< M
    int doppler_bins = 0;  ///< N
    int frames = 0;        ///< F, at most 16
    int terms = 0;         ///< P
    int nodes = 0;         ///< J, the instants in a frame at which the error variance is predicted

    std::vector<uint8_t> is_data;       ///< (F, M, N)
    std::vector<cfloat> pilots;         ///< (F, M, N), zero at the data
    std::vector<Circulant> circulants;  ///< ascending in size; the first accurate one is used
    std::vector<float> node_values;     ///< (J, P): b_p at each node
    std::vector<float> node_weights;    ///< (M, J): each node's share in each delay bin

    /// The solver stops when its own error is under this fraction of the MMSE.
    float tolerance = 0.03f;
    int max_iterations = 24;
    int antennas = 1;  ///< A, 1 or 2. Their noises must be independent.

    /// Q. If it is not 0, the solver is preconditioned by the interference between subcarriers up
    /// to Q apart. That saves most of its steps once the Doppler shift nears the spacing.
    int band_reach = 0;
    std::vector<cfloat> band_terms = {};  ///< (P, 2Q + 1): T_p from Q above the diagonal to Q below
};

/// MMSE equalization with inter-carrier interference, by preconditioned conjugate gradients.
///
/// The channel is applied with FFTs, so a step costs O(K log K). Each SIMD lane holds one frame of
/// the slot. No memory is allocated after construction. An object is not thread-safe. Arguments of
/// the wrong size throw std::invalid_argument.
class Equalizer {
public:
    explicit Equalizer(const EqualizerConfig& config);
    ~Equalizer();

    /// The number of data symbols in a slot.
    size_t symbols() const;

    /// Equalizes whole slots.
    /// \param received   (slots, A, F, M, N) delay-Doppler frames
    /// \param channel    (slots, A, P, K, F)
    /// \param noise      (slots, A, F) variance of noise and channel-estimation error
    /// \param prior_mean (slots, F, M, N) pilots and expected data; empty for pilots alone
    /// \param prior_variance (slots, F) variance of the data about that mean; empty for 1
    /// \param target_variance (slots) an error variance at which to stop early, before the
    ///                   tolerance is met; empty for none
    /// \param symbols    (slots, symbols()) unbiased estimates, free of each symbol's own prior
    /// \param variance   (slots, symbols()) their error variances
    /// \param carrier_noise (slots, A, K) what interference adds to `noise`; empty for nothing
    /// \param is_short   (slots) set to 1 where the solver stopped early at the target, or empty.
    ///                   Passing it also lets the solver stop slightly short of the target.
    /// \return the solver's steps, summed over the slots
    int equalize(std::span<const cfloat> received, std::span<const cfloat> channel,
                 std::span<const float> noise, std::span<const cfloat> prior_mean,
                 std::span<const float> prior_variance, std::span<const float> target_variance,
                 std::span<cfloat> symbols, std::span<float> variance,
                 std::span<const float> carrier_noise = {}, std::span<uint8_t> is_short = {});

    /// Computes the gradient for data-aided channel estimation, for one slot at one antenna:
    ///
    ///     out = G^H diag(weights) (received - G channel),
    ///
    /// where G maps a channel (P, K, F) to the frames that are received when `sent` is transmitted.
    /// `received`, `sent` and `weights` are (F, M, N), and an empty `received` counts as zero.
    /// `carrier_gains` (K), if given, scales the residual's subcarriers before and after `weights`.
    /// Unless it is empty, `residual_power` (F, M, N) receives |received - G channel|^2.
    void backproject(std::span<const cfloat> received, std::span<const cfloat> sent,
                     std::span<const float> weights, std::span<const cfloat> channel,
                     std::span<cfloat> out, std::span<const float> carrier_gains = {},
                     std::span<float> residual_power = {});

    struct State;

private:
    std::unique_ptr<State> state_;
};

}  // namespace gr::zakotfs
