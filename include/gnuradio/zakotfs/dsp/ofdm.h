// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <memory>
#include <span>

namespace gr::zakotfs {

class Fft;

/// CP-OFDM. With K subcarriers S[i], an FFT of size n and a prefix of c samples, a symbol is
///
///     x[t] = sum_i S[i] exp(j 2 pi (i - K/2) t / n),    -c <= t < n.
///
/// One object may serve several threads. Wrong sizes throw std::invalid_argument.
class Ofdm {
public:
    Ofdm(int fft_size, int carriers);
    ~Ofdm();

    /// `carriers` has K values for each of the `prefixes`, and `out` has room for exactly those
    /// symbols.
    void modulate(std::span<const cfloat> carriers, std::span<const int> prefixes,
                  std::span<cfloat> out) const;

    /// Takes symbols of n samples without their prefixes, and writes K subcarriers for each. The
    /// FFT is unnormalised, so they are n times those that were modulated.
    void demodulate(std::span<const cfloat> bodies, std::span<cfloat> carriers) const;

private:
    size_t size_;
    size_t carriers_;
    std::unique_ptr<Fft> forward_;
    std::unique_ptr<Fft> inverse_;
};

}  // namespace gr::zakotfs
