// SPDX-License-Identifier: GPL-3.0-or-later
//
// LMMSE channel estimation with a learned prior, for doubly spread channels.
//
// Every sample of a slot takes part. A symbol that is not known counts as noise, with the variance
// that it has after the channel, and the decoder's soft symbols replace it in later turbo passes.
//
// A slot has F frames of K subcarriers. Within a frame, each subcarrier's gain is a series of P
// terms (equalizer.h). This channel, (P, K, F), is written as `basis` c. The W columns of the basis
// span every delay that the receiver allows, and the coordinates c are (W, P F).
//
// Let y be the received frames, A the linear map from c to the frames expected, and R the variance
// of the noise and of the unknown symbols. From the previous estimate c, which is zero at first,
// each step forms the matched-filter statistic
//
//     Z = J c + A^H R^-1 (y - A c).
//
// J (W, W) is A^H R^-1 A for a channel that is constant in time, averaged over the frames. The
// pilots and the data are spread evenly over time, so J holds approximately for every column of c.
// Z is then J times the true channel, plus noise of covariance J. Three things follow from Z:
//  1. The power at each of the G points of a fine delay grid (lib/receive/delay_prior.h).
//  2. The Doppler window, which is the range of Doppler shifts that holds the channel's power.
//  3. The LMMSE estimate under that prior. The window is spanned by Q functions of time. With B B^H
//     the covariance over delay, and t a function whose weight has the prior variance e, that
//     function's part of c is  B (I / e + B^H J B)^-1 B^H Z t^H t.
// The next step corrects what J missed, because it starts from the true residual.
#pragma once

#include <gnuradio/zakotfs/dsp/matrix.h>
#include <gnuradio/zakotfs/receive/equalizer.h>

namespace gr::zakotfs {

/// Orthonormal functions of time. Random mixtures of them have a flat Doppler spectrum.
struct TimeBasis {
    /// `rows` is (Q, P F), and `energies` (Q) descends. Wrong sizes throw std::invalid_argument.
    TimeBasis(Matrix rows, std::vector<float> energies, int frames);

    Matrix functions;
    Matrix adjoint;
    /// The prior variance of each function's weight, for a channel of unit power. Functions with
    /// equal values share one matrix inverse.
    std::vector<float> energy;
    std::vector<float> frame_shares;  ///< (Q, F) The share of each function in each frame.
};

/// A range of the Doppler grid that a spectrum may fill.
struct DopplerWindow {
    int32_t first = 0;
    int32_t points = 0;
    int32_t suits_pilots = 0;  ///< It is 1 if pilots alone can tell the window from its aliases.
};

/// What is known of a slot before it is received. Many learners may share it.
struct LearnerTables {
    int frames = 0;        ///< F
    int delay_bins = 0;    ///< M
    int doppler_bins = 0;  ///< N
    Matrix basis;          ///< (K, W) Orthogonal columns, each with a mean square of 1.
    Matrix atoms;          ///< (W, G) The coordinates of a path at each point of the delay grid.
    /// (G, M) The share of such a path's power that it moves by each number of delay bins.
    std::vector<float> bin_powers;
    std::vector<uint8_t> is_data;  ///< (F, M, N)
    /// If M > 1, these two give the pilot: (M, W) its Doppler bin as it is received through each
    /// column of the basis, and (K) its power on each carrier.
    Matrix pilot_responses;
    std::vector<float> pilot_powers;
    /// (P F, Doppler grid) The matched filter of each Doppler shift, with unit energy.
    Matrix analysis;
    std::vector<DopplerWindow> windows;

    /// Checks the sizes and fills the members below. Wrong sizes throw std::invalid_argument.
    void prepare();
    int terms = 0;  ///< P
    Matrix basis_adjoint, atoms_adjoint, responses_adjoint;
};

/// Estimates the channel of one slot at one antenna. A step is observe() and then estimate(), with
/// the time basis of the window that observe() chose. An object is not thread-safe.
class ChannelLearner {
public:
    /// \param received      (F, M, N)
    /// \param noise         the noise variance to assume at first, or 0 if it is not known
    /// \param lost_shares   (F, M) the share of each delay bin that was blanked, or empty
    /// \param carrier_noise (K) the variance that interference adds, or empty
    ChannelLearner(std::shared_ptr<const LearnerTables> tables, std::span<const cfloat> received,
                   float noise, std::span<const float> lost_shares,
                   std::span<const float> carrier_noise);
    ~ChannelLearner();

    /// The beliefs about the transmitted frames in one step.
    struct Beliefs {
        std::span<const cfloat> mean;     ///< (F, M, N)
        std::span<const float> variance;  ///< (F, M, N)
    };

    /// What a step does with the noise that its residual shows. The first step has no residual.
    enum class Noise {
        kKeep,
        kFit,
        kFitIfHigher,  ///< It is adopted only if the estimate's own error cannot explain it.
    };

    /// Forms Z, and improves the prior by so many `updates`. `channel` (P, K, F) is what estimate()
    /// last wrote, and is zeroed in the first step. Returns the index of the likeliest window, or
    /// -1 if there is no signal. `time` must span every Doppler shift at which paths are sought.
    int observe(Equalizer& equalizer, const Beliefs& sent, std::span<cfloat> channel,
                const TimeBasis& time, int updates, Noise noise_update);

    /// Writes the new estimate to `channel`. Set `iterates` if some frames have far more pilots
    /// than others. J then misses too much, so conjugate gradients find the estimate.
    void estimate(Equalizer& equalizer, const Beliefs& sent, const TimeBasis& time, bool iterates,
                  std::span<cfloat> channel);

    /// Whether the last observe() rested mainly on pilots, whose spectrum has aliases.
    bool is_aliased() const;
    /// The mean power of a received point.
    double received_power() const;
    /// (F) The noise variance in each frame. The caller may correct it between steps.
    std::span<float> noise();
    /// (F) The estimate's error variance in each frame.
    std::span<const float> error() const;
    /// (G) The channel's power at each point of the delay grid.
    std::span<const float> delay_powers() const;
    /// The estimate's power at each point of the Doppler grid.
    std::vector<float> doppler_spectrum() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace gr::zakotfs
