// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/phasor.h"
#include "sync/symbol_reader.h"

namespace gr::zakotfs {

constexpr int kPreambleSymbols = 2;
/// A header symbol has a pilot on every third carrier.
constexpr int kPilotSpacing = 3;

/// Returns the noise level of a power-delay profile. It is the mean around a delay of half a
/// symbol, which lies between the aliases that the header's pilots cause.
float noise_floor(std::span<const float> profile);

/// Returns how many samples of delay are examined on each side of a preamble's timing: the longest
/// delay and two more delay bins.
inline int head_reach(const BurstConfig& c) {
    return int(std::ceil(delay_reach(c) + 2.0 * c.fft_size / c.carriers));
}

/// Cyclic power-delay profiles of fft_size samples, measured through a Hamming window.
struct PathProfile {
    std::vector<float> all;    ///< The sum over all usable symbols of the preamble and header.
    std::vector<float> chirp;  ///< The profile of the chirp alone.
};

/// Channel estimation and equalization for the preamble and header at one antenna.
///
/// This is DFT-based channel estimation. For symbol s with subcarriers Y and pilots P, each (H, K),
/// the impulse response (H, fft_size) and its Wiener weights (fft_size) are
///
///     h[s, d] = sum_i Y[s, i] conj(P[s, i]) exp(j 2 pi (i - K/2) d / fft_size),
///     w[d] = max(1 - 1.5 noise / sum_s |h[s, d]|^2, 0).
///
/// The FFT of w h is the channel on each subcarrier. In all calls, `start` is the index of the
/// chirp's first sample after its prefix, and `offset` is the carrier frequency offset in spacings.
class HeadChannel {
public:
    /// `reader` may be shared between antennas, because each call retunes it.
    HeadChannel(const BurstConfig& config, SymbolReader& reader);

    /// Transforms the second preamble symbol at offsets of 0 and half a spacing, for try_offset().
    void load_preamble(const SampleWindow& samples, int64_t start, cfloat dc);
    /// Correlates that symbol with its pilots, assuming an offset of `half` half spacings.
    void try_offset(int half);
    /// Returns that correlation's power at one delay, divided by its mean over all delays.
    float strength(int delay) const {
        return std::norm(response(1)[wrap(delay, fft_size_)]) * scale_;
    }

    /// Demodulates the first `symbols` symbols and computes h. The calls below use the result.
    void demodulate(const SampleWindow& samples, int64_t start, double offset, int symbols,
                    cfloat dc);
    /// Returns how clearly the header's pilots show a path at `start`, in standard deviations.
    float pilot_score();
    /// Computes w for delays in [from, to], with zero elsewhere, and updates noise() and profile().
    /// Returns true if the weighted power at those delays exceeds the total noise power.
    bool weigh_delays(int from, int to);
    /// The noise power at one delay of the profile.
    float noise() const { return noise_; }
    /// The power-delay profile, weighted by w.
    std::span<const float> profile() const { return profile_; }
    /// Computes the windowed power-delay profiles that find_paths() needs.
    void measure_paths(PathProfile& paths);

    /// The correlation of the channel between consecutive symbols. The phase of `sum` measures the
    /// remaining frequency offset, and |sum| / energy is the correlation coefficient.
    struct Turn {
        cfloat sum = 0;
        float energy = 0;
    };
    Turn turn() const;

    /// A least-squares fit of the channel's phase slope. The ratio moment / energy is the phase
    /// rotation during one symbol, in radians.
    struct Slope {
        double moment = 0;
        double energy = 0;
    };
    /// Measures that slope, once all transmitted subcarriers `sent`, (H, K), are known.
    Slope slope(const SampleWindow& samples, int64_t start, double offset, cfloat dc,
                const cfloat* sent);

    /// Multiplies each header symbol by the conjugate of its channel, and stores it in matched().
    /// With a `smoothing` of 1 the estimate includes the neighbouring symbols, and with 0 it does
    /// not.
    void equalize(float smoothing);
    const cfloat* matched() const { return matched_.data(); }
    /// Subtracts the inter-carrier interference (ICI), using the result of equalize(0).
    void cancel_interference();

private:
    void weigh_symbols();
    cfloat* carriers(int symbol) { return &carriers_[symbol * subcarriers_]; }
    cfloat* gains(int symbol) { return &gains_[symbol * subcarriers_]; }
    cfloat* response(int symbol) { return &responses_[symbol * fft_size_]; }
    const cfloat* response(int symbol) const { return &responses_[symbol * fft_size_]; }
    const cfloat* pilots(int symbol) const { return &pilots_[symbol * subcarriers_]; }

    const BurstConfig& config_;
    const std::vector<cfloat>& pilots_;  // The pilots of the longest preamble and header.
    SymbolReader& reader_;
    const int fft_size_;
    const int subcarriers_;
    const int symbol_period_;  // The length of a symbol with its cyclic prefix.
    const int reach_;          // The value of head_reach().
    int symbols_ = 0;
    float scale_ = 0;
    float noise_ = 0;
    Aligned<cfloat> scratch_;
    Aligned<cfloat> spectra_;
    Aligned<cfloat> carriers_;
    Aligned<cfloat> responses_;
    Aligned<cfloat> tapered_pilots_;
    Aligned<cfloat> gains_;
    Aligned<cfloat> received_;
    Aligned<cfloat> slope_;
    Aligned<cfloat> matched_;
    std::vector<float> profile_;
    std::vector<float> weights_;
    std::vector<float> noises_;
};

/// Returns the pilots of the longest preamble and header. Shorter ones use the first rows.
inline const std::vector<cfloat>& longest_pilots(const BurstConfig& config) {
    return config.format2.head_lengths.empty() ? config.head_pilots : config.format2.head_pilots;
}

}  // namespace gr::zakotfs
