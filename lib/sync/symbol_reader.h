// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

#include "sync/sample_window.h"

namespace gr::zakotfs {

/// Returns whether the profile is "narrow": its preamble has no processing gain to spare. At an SNR
/// of -2 dB, 128 subcarriers put the correlation peak 21 - 2 = 19 dB above the noise. With fewer,
/// detection uses lower thresholds and no decimation.
inline bool is_narrow(const BurstConfig& config) { return config.carriers < 128; }

/// Returns the delay in samples up to which echoes are searched for.
inline double delay_reach(const BurstConfig& config) {
    return std::max(config.max_delay, config.longest_delay);
}

/// Returns the largest delay in samples between two antennas, which is one cyclic prefix.
inline int max_skew(const BurstConfig& config) { return config.head_prefix; }

/// Extracts OFDM symbols from a stream, and transforms them between time, frequency and delay.
class SymbolReader {
public:
    explicit SymbolReader(const BurstConfig& config);

    /// Sets the frequency offset to remove, in spacings. The phase is zero at sample `origin`.
    void tune(double offset, int64_t origin);

    /// Writes the FFT window of the symbol whose cyclic prefix ends at `start`, without `dc` and
    /// the frequency offset. The window opens `backoff` samples early. Those samples are rotated to
    /// its end, so that the subcarriers keep their phases.
    void cut(const cfloat* window, int64_t start, int backoff, cfloat dc, cfloat* out) const;
    void cut(const SampleWindow& samples, int64_t start, int backoff, cfloat dc,
             cfloat* out) const {
        cut(samples.at(start - backoff, size).data(), start, backoff, dc, out);
    }

    /// Returns the FFT of a symbol from cut(). The result is valid until the next call.
    const cfloat* spectrum(const cfloat* symbol);

    /// Computes the unnormalised inverse FFT.
    void to_time(const cfloat* spectrum, cfloat* symbol) const { inverse_(spectrum, symbol); }

    /// Copies the K subcarriers out of a spectrum that is offset by `shift` whole spacings.
    void pick(const cfloat* spectrum, int shift, cfloat* carriers) const;

    /// Computes the impulse response at all fft_size delays: the inverse FFT of the subcarriers
    /// times the conjugate of the pilots.
    void correlate(const cfloat* carriers, const cfloat* pilots, cfloat* response);

    const int size;
    const int carriers;

private:
    Fft forward_;
    Fft inverse_;
    Aligned<cfloat> ramp_;
    Aligned<cfloat> spectrum_;
    Aligned<cfloat> padded_;
    double turns_per_sample_ = 0;
    int64_t origin_ = 0;
};

}  // namespace gr::zakotfs
