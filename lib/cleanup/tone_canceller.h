// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/fft.h"

#include <span>
#include <vector>

namespace gr::zakotfs {

/// Subtracts a tone from a block of samples, by a least-squares fit of
///
///     (w0 p0[n] + ... + w4 p4[n]) exp(j 2 pi f n),
///
/// where pk is the discrete Legendre polynomial of degree k. The envelope follows drift and fading,
/// and a term that noise could explain is left out. The signal loses only one of the block's
/// dimensions for each term, whereas a notch filter would cost it whole carriers.
class ToneCanceller {
public:
    /// A block has at most `longest` samples. The fit is to the means of `step` samples each.
    ToneCanceller(int step, int longest);

    struct Tone {
        double frequency;  ///< The frequency in cycles per sample.
        float power;       ///< The mean power of a sample.
    };

    /// Cancels the tone near `frequency`, which must be right to within one cycle over the block.
    /// `density` is the power of a sample of white noise with the same density as the tone's
    /// surroundings.
    Tone cancel(std::span<cfloat> samples, double frequency, float density);

private:
    void mix_down(std::span<const cfloat> samples, double frequency);

    const int step_;
    Aligned<cfloat> ramp_, mixed_;
    std::vector<cfloat> means_;
};

}  // namespace gr::zakotfs
