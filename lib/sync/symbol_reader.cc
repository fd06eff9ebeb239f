// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/symbol_reader.h"

#include "dsp/phasor.h"

#include <volk/volk.h>

namespace gr::zakotfs {

SymbolReader::SymbolReader(const BurstConfig& config)
    : size(config.fft_size),
      carriers(config.carriers),
      forward_(size, Fft::kForward),
      inverse_(size, Fft::kInverse),
      ramp_(size),
      spectrum_(size),
      padded_(size) {}

void SymbolReader::tune(double offset, int64_t origin) {
    turns_per_sample_ = -offset / size;
    origin_ = origin;
    // The ramp includes the factor 1 / size, which cancels the gain of an unnormalised FFT.
    ramp_[0] = 1.0f / float(size);
    for (int filled = 1; filled < size; filled *= 2) {
        const cfloat step = phasor(turns_per_sample_ * filled);
        for (int n = 0; n < std::min(filled, size - filled); ++n)
            ramp_[filled + n] = ramp_[n] * step;
    }
}

void SymbolReader::cut(const cfloat* window, int64_t start, int backoff, cfloat dc,
                       cfloat* out) const {
    const int body = size - backoff;
    const cfloat phase = phasor(turns_per_sample_ * double(start - backoff - origin_));
    derotate({window + backoff, size_t(body)}, dc, &ramp_[backoff], phase, out);
    derotate({window, size_t(backoff)}, dc, ramp_.data(), phase, out + body);
}

const cfloat* SymbolReader::spectrum(const cfloat* symbol) {
    forward_(symbol, spectrum_.data());
    return spectrum_.data();
}

void SymbolReader::pick(const cfloat* spectrum, int shift, cfloat* out) const {
    const int below = carriers / 2 - shift;
    std::copy_n(spectrum + size - below, below, out);
    std::copy_n(spectrum, carriers - below, out + below);
}

void SymbolReader::correlate(const cfloat* values, const cfloat* pilots, cfloat* response) {
    const int half = carriers / 2;
    volk_32fc_x2_multiply_conjugate_32fc(&padded_[size - half], values, pilots, half);
    volk_32fc_x2_multiply_conjugate_32fc(padded_.data(), values + half, pilots + half, half);
    inverse_(padded_.data(), response);
}

}  // namespace gr::zakotfs
