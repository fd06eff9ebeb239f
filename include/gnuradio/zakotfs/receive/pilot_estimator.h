// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/dsp/matrix.h>

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace gr::zakotfs {

/// One delay prior at one noise level, diagonalised. slot_estimator.py derives these matrices.
struct DelayFilter {
    Matrix whitener;            ///< (W, W): makes leakage plus noise white and the signal diagonal
    std::vector<float> signal;  ///< (W) the signal's variance in each row, descending
    Matrix mixer;               ///< (D, R) cross-covariance of basis weights and the first R rows
    float noise = 0;            ///< the noise variance assumed, over the channel's power
    float log_determinant = 0;  ///< of the covariance of leakage plus noise
};

/// One power-delay profile.
struct DelayPrior {
    Matrix basis;                      ///< (K, D), orthogonal columns of mean square 1
    std::vector<DelayFilter> filters;  ///< one for each noise level, in equal steps of dB
};

/// One Doppler spectrum, diagonalised.
struct DopplerPrior {
    Matrix rotation;            ///< (S, S) unitary: makes the observations' columns independent
    std::vector<float> signal;  ///< (S) the signal's variance in each column, descending
    Matrix mixer;               ///< (Q, 16 P) cross-covariance with term p of frame f, at 16 p + f
    float penalty = 0;          ///< minus the log of this prior's own probability
    bool is_start = false;      ///< whether the search tries it first
    std::vector<int> neighbours;  ///< the indices of the most similar spectra
};

/// The delay priors, with the tables that the error prediction needs.
struct DelayBank {
    explicit DelayBank(std::vector<DelayPrior> delay);

    std::vector<DelayPrior> priors;
    std::vector<std::vector<float>> energies;  ///< for each filter, of its mixer's columns
};

/// The Doppler priors, with the tables that the error prediction needs.
struct DopplerBank {
    DopplerBank(std::vector<DopplerPrior> doppler, int frame_count);

    std::vector<DopplerPrior> priors;
    int frames;
    std::vector<std::vector<float>> energies;  ///< for each prior, (Q, F) of its mixer's rows
};

/// The noise, the power and the priors that the estimator found for one slot.
struct SlotReport {
    float noise;            ///< variance at each point, without the estimate's own error
    float power;            ///< the channel power that fits the priors best
    int32_t delay_prior;    ///< the index of the chosen power-delay profile
    int32_t doppler_prior;  ///< the index of the chosen Doppler spectrum
};

/// What the last full search of a burst found at one antenna. It is all zero before the first.
struct PriorChoice {
    int32_t uses_left;    ///< the number of further slots that may reuse this choice
    int32_t delay_prior;  ///< the index of the power-delay profile
    int32_t level;        ///< the index of the noise level
    int32_t covering;     ///< the index of a Doppler spectrum that covers the channel's
    int32_t spectrum;     ///< the index of the likeliest Doppler spectrum in the last slot
    float power;          ///< the channel power that fitted best
    float noise;          ///< the noise variance over that power
};

/// LMMSE channel estimation over all pilots of a slot, under priors learned from that slot
/// (empirical Bayes, or type-II maximum likelihood).
///
/// A slot's observations are a W x S matrix, with W rows along delay or frequency and S columns
/// along time. With (x) for the Kronecker product, their covariance is
///
///     power (R_delay (x) R_doppler + (R_leakage + noise I) (x) I).
///
/// The estimator maximises the likelihood by hill climbing over the noise levels and the two banks
/// of priors, and finds `power` in closed form. An object is not thread-safe, and allocates no
/// memory after construction. Arguments of the wrong size throw std::invalid_argument.
class PilotEstimator {
public:
    /// `delay` must ascend in spread, and the search starts just past its middle. The search in
    /// `doppler` starts from the first entry, and the second must be the widest. If `stride`
    /// exceeds 1, the delay bases hold (K - 1) / stride + 6 rows, for the subcarriers -2 stride,
    /// -stride, 0 and so on, and the channel is interpolated between those.
    PilotEstimator(std::vector<DelayPrior> delay, std::vector<DopplerPrior> doppler, int carriers,
                   int frames, int stride);
    /// Constructs an estimator that shares its banks with others, which may run concurrently.
    PilotEstimator(std::shared_ptr<const DelayBank> delay,
                   std::shared_ptr<const DopplerBank> doppler, int carriers, int stride);
    ~PilotEstimator();

    /// \param observations (slots, W, S)
    /// \param channel      (slots, P, K, F), as equalizer.h defines it
    /// \param error        (slots, F) the estimate's error variance in each frame
    /// \param reports      (slots)
    void estimate(std::span<const cfloat> observations, std::span<cfloat> channel,
                  std::span<float> error, std::span<SlotReport> reports);

    /// Like estimate(), for consecutive slots of one burst, with each slot's antennas in turn.
    ///
    /// The delay profile and the noise hardly change within a burst, so a slot reuses an earlier
    /// one's if they still fit. `choices` (antennas) carries them from one call to the next.
    void estimate_in_burst(std::span<const cfloat> observations, std::span<cfloat> channel,
                           std::span<float> error, std::span<SlotReport> reports,
                           std::span<PriorChoice> choices);

private:
    class Search;
    std::unique_ptr<Search> search_;
};

}  // namespace gr::zakotfs
