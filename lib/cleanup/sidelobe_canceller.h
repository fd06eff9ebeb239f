// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

#include "sync/sample_window.h"

namespace gr::zakotfs {

/// An adaptive sidelobe canceller. It removes a wideband interferer from the second antenna's
/// stream x1, with the first antenna's stream x0 as its reference:
///
///     y[n] = x1[n] - gain x0[n - lag] - slope (x0[n - lag - 1] - x0[n - lag + 1])
///
/// The last term models a delay of a fraction of a sample. The coefficients are fitted by least
/// squares to samples between bursts, so the wanted signal is not cancelled. If an interferer hides
/// all bursts, any samples will do, because it then outweighs the signal.
class SidelobeCanceller {
public:
    /// It keeps the last `history` samples of x1.
    SidelobeCanceller(const BurstConfig& config, int history);

    /// Takes new samples of x1, and appends to `out` as much of y as `reference` (x0) allows.
    void process(const SampleWindow& reference, std::span<const cfloat> in, SampleWindow& out);

    /// Keeps the samples `first` to `end`, which hold a burst, out of the fit.
    void note_burst(int64_t first, int64_t end);

    /// Returns the in-band power of x1 over that of y between bursts, or 0 if nothing is cancelled.
    float depth() const { return active_.depth; }

private:
    struct Filter {
        int lag = 0;
        cfloat gain = 0, slope = 0;
        float depth = 0;
    };

    Filter fit(const SampleWindow& reference, int64_t end);
    Filter least_squares(int lag) const;
    void filter(const SampleWindow& reference, int64_t end, SampleWindow& out) const;

    const int size_;     ///< The FFT size of an OFDM symbol.
    const int block_;    ///< The number of samples in one fit.
    const int reach_;    ///< The signal's band has this many bins on each side of DC.
    const int max_lag_;  ///< The largest delay between the antennas, in samples.
    SampleWindow raw_;
    Fft forward_, inverse_;
    Aligned<cfloat> work_, first_, second_, correlation_;
    std::vector<float> window_;
    Filter active_;
    Filter pending_;          ///< The latest fit, until its samples are known to hold no burst.
    int64_t next_look_;       ///< The next fit is made when the stream has this length.
    int64_t looked_at_ = -1;  ///< The end of the samples of `pending_`, or -1 if they held a burst.
};

}  // namespace gr::zakotfs
