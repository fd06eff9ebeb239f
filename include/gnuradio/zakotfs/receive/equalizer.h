// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace gr::zakotfs {

/// Each T_p of EqualizerConfig as a corner of a circulant matrix, so that FFTs apply it. Below
/// a size of 2K the interference wraps round the band a little.
struct Circulant {
    int size = 0;                     ///< at least K
    std::vector<cfloat> term_shapes;  ///< (P, size): inverse DFT of T_p's first column
    float error = 0;                  ///< mean energy of a column of T_1's error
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
    int nodes = 0;         ///< J instants in a frame at which the output variance is worked out

    std::vector<uint8_t> is_data;       ///< (F, M, N)
    std::vector<cfloat> pilots;         ///< (F, M, N), zero at the data
    std::vector<Circulant> circulants;  ///< smallest first; a slot takes the first that will do
    std::vector<float> node_values;     ///< (J, P): b_p at each node
    std::vector<float> node_weights;    ///< (M, J): each node's share in each delay bin

    /// The solver stops when its own error is under this fraction of the MMSE.
    float tolerance = 0.03f;
    int max_iterations = 24;
    int antennas = 1;  ///< A, 1 or 2. Their noises must be independent.
};

/// MMSE equalization with inter-carrier interference, by preconditioned conjugate gradients on
/// FFTs, with a slot's frames in the SIMD lanes. It costs O(K log K) a step and allocates nothing
/// after construction. One object serves one thread. Wrong sizes throw std::invalid_argument.
class Equalizer {
public:
    explicit Equalizer(const EqualizerConfig& config);
    ~Equalizer();

    /// Data symbols in a slot.
    size_t symbols() const;

    /// Equalizes whole slots.
    /// \param received   (slots, A, F, M, N) delay-Doppler frames
    /// \param channel    (slots, A, P, K, F)
    /// \param noise      (slots, A, F) variance of noise and channel-estimation error
    /// \param prior_mean (slots, F, M, N) pilots and expected data; empty for pilots alone
    /// \param prior_variance (slots, F) variance of the data about that mean; empty for 1
    /// \param target_variance (slots) an error variance at which to stop, even if that is over
    ///                   the tolerance; empty for none
    /// \param symbols    (slots, symbols()) unbiased estimates, free of each symbol's own prior
    /// \param variance   (slots, symbols()) their error variances
    /// \param carrier_noise (slots, A, K) what interference adds to `noise`; empty for nothing
    /// \param is_short   (slots) gets 1 where the target stopped the solver, which then also stops
    /// near it;
    ///                   may be empty
    /// \return the solver's steps, summed over the slots
    int equalize(std::span<const cfloat> received, std::span<const cfloat> channel,
                 std::span<const float> noise, std::span<const cfloat> prior_mean,
                 std::span<const float> prior_variance, std::span<const float> target_variance,
                 std::span<cfloat> symbols, std::span<float> variance,
                 std::span<const float> carrier_noise = {}, std::span<uint8_t> is_short = {});

    /// For data-aided channel estimation on one slot of one antenna: with G the linear map from
    /// `channel` to the frames received for `sent`, gives G^H diag(weights) (received - G channel),
    /// as (P, K, F).
    /// `received`, `sent` and `weights` are (F, M, N); an empty `received` is zero. With
    /// `carrier_gains` (K), the residual's carriers are scaled by those before and after `weights`.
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
