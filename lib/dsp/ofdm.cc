// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/dsp/ofdm.h>

#include "check.h"
#include "dsp/fft.h"

#include <algorithm>

namespace gr::zakotfs {

Ofdm::Ofdm(int fft_size, int carriers) : size_(fft_size), carriers_(carriers) {
    require(0 < carriers && carriers <= fft_size && fft_size <= 1 << 24,
            "a symbol has from 1 subcarrier up to its FFT's size, which is at most 2^24");
    forward_ = std::make_unique<Fft>(fft_size, Fft::kForward);
    inverse_ = std::make_unique<Fft>(fft_size, Fft::kInverse);
}

Ofdm::~Ofdm() = default;

void Ofdm::modulate(std::span<const cfloat> carriers, std::span<const int> prefixes,
                    std::span<cfloat> out) const {
    require_size("the subcarriers", carriers.size(), prefixes.size() * carriers_);
    size_t total = 0;
    for (int prefix : prefixes) {
        require(prefix >= 0 && size_t(prefix) <= size_, "a prefix is no longer than its symbol");
        total += prefix + size_;
    }
    require_size("the output", out.size(), total);
    thread_local Aligned<cfloat> spectrum;
    thread_local Aligned<cfloat> body;
    spectrum.assign(size_, 0);
    body.resize(size_);
    const size_t negative = carriers_ / 2;
    const cfloat* from = carriers.data();
    cfloat* to = out.data();
    for (int prefix : prefixes) {
        std::copy_n(from, negative, spectrum.end() - negative);
        std::copy_n(from + negative, carriers_ - negative, spectrum.begin());
        (*inverse_)(spectrum.data(), body.data());
        to = std::copy(body.end() - prefix, body.end(), to);
        to = std::ranges::copy(body, to).out;
        from += carriers_;
    }
}

void Ofdm::demodulate(std::span<const cfloat> bodies, std::span<cfloat> carriers) const {
    const size_t symbols = require_multiple("the samples", bodies.size(), size_);
    require_size("the subcarriers", carriers.size(), symbols * carriers_);
    thread_local Aligned<cfloat> body;
    thread_local Aligned<cfloat> spectrum;
    body.resize(size_);
    spectrum.resize(size_);
    const size_t negative = carriers_ / 2;
    cfloat* to = carriers.data();
    for (size_t symbol = 0; symbol < symbols; ++symbol) {
        // The copy aligns the samples, and reads them in an order that the prefetcher can follow.
        std::copy_n(&bodies[symbol * size_], size_, body.begin());
        (*forward_)(body.data(), spectrum.data());
        to = std::copy(spectrum.end() - negative, spectrum.end(), to);
        to = std::copy_n(spectrum.begin(), carriers_ - negative, to);
    }
}

}  // namespace gr::zakotfs
