// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/fft.h"

#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

namespace gr::zakotfs {

/// Returns the median, and reorders `values`.
float median(std::span<float> values);

/// Frequency-domain excision. It takes the periodogram of a block of samples, lets the caller mark
/// the bins that hold interference, and subtracts the inverse FFT of those bins from the samples.
///
/// The window is flat, with a raised-cosine edge of one OFDM symbol at each end (a Tukey window).
/// That confines an interferer's leakage to a few carriers. Bins are in order of frequency. A
/// *cell* is the bins within one carrier spacing, and the cell fft_size / 2 is at DC. Powers are in
/// the units of a demodulated carrier. The block's mean is left out, because DcTracker removes it.
class BlockSpectrum {
public:
    BlockSpectrum(int fft_size, int carriers, int bins_per_cell);

    /// Takes the periodogram of from two OFDM symbols to size() samples, and clears all marks.
    void analyse(std::span<const cfloat> samples);

    /// Marks the bins `first` to `end`, and their neighbours for as long as those exceed `skirt`.
    void mark(int first, int end, float skirt);
    /// Marks the bins whose level is over `threshold`, and returns whether there were any.
    bool mark_above(float threshold, float skirt);

    /// Subtracts the marked bins from `out`, which holds the analysed samples from `first` on. The
    /// result is exact where the window is flat. DC is removed too if a bin beside it is marked.
    void excise(int first, std::span<cfloat> out);

    /// Returns the number of bins.
    int size() const { return int(power.size()); }
    /// Returns the mean power of a bin and its two neighbours.
    float level(int bin) const;
    /// Returns the mean power of a cell's bins, where a marked bin counts as zero.
    float unmarked(int cell) const;
    /// Returns the share of a cell's bins that are marked.
    float marked_share(int cell) const;
    /// Returns a bin's frequency, in cycles per sample.
    double frequency(double bin) const { return (bin - centre_) / size(); }
    /// Returns the bin nearest to a frequency in carrier spacings.
    int bin_of(double spacings) const {
        return centre_ + int(std::lround(spacings * bins_per_cell));
    }
    /// Returns the median of the values of the cells within the signal's band.
    float band_median(std::span<const float> by_cell);

    const int cells, carriers, bins_per_cell;
    Aligned<float> power;           ///< The power of each bin.
    std::vector<float> cell_power;  ///< The mean power of each cell's bins.
    std::vector<uint8_t> marked;    ///< For each bin, 1 if it is marked and 0 if not.
    float reference = 0;            ///< The median of `cell_power` within the band.
    float width = 0;                ///< The window's energy, as a length in OFDM symbols.

private:
    const int centre_;
    cfloat mean_ = 0;
    Fft forward_, inverse_;
    Aligned<cfloat> shift_, block_, spectrum_;
    std::vector<float> edge_, sorted_;
};

}  // namespace gr::zakotfs
