// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/dsp/zak_transform.h>

#include "check.h"
#include "dsp/fft.h"
#include "dsp/phasor.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::zakotfs {
namespace {

constexpr size_t kLine = 64 / sizeof(cfloat);  // The number of samples in a cache line.

bool is_aligned(const cfloat* data) { return reinterpret_cast<uintptr_t>(data) % 16 == 0; }

}  // namespace

struct ZakTransform::State {
    State(int delay_bins, int doppler_bins)
        : m(delay_bins),
          n(doppler_bins),
          size(m * n),
          forward(delay_bins, Fft::kForward, doppler_bins),
          inverse(delay_bins, Fft::kInverse, doppler_bins),
          twiddle(size) {
        for (size_t k = 0; k < m; ++k)
            for (size_t l = 0; l < n; ++l)
                twiddle[k * n + l] = phasor(-double(k * l) / size) / std::sqrt(float(m));
    }

    // Runs one_frame(in, out, a, b) on each frame, with a and b as scratch.
    template <class F>
    void each_frame(std::span<const cfloat> in, std::span<cfloat> out, F one_frame) const {
        const size_t frames = require_multiple("the input", in.size(), size);
        require_size("the output", out.size(), in.size());
        if (m == 1) {
            if (in.data() != out.data()) std::copy_n(in.data(), in.size(), out.data());
            return;
        }
        thread_local Aligned<cfloat> a;
        thread_local Aligned<cfloat> b;
        if (a.size() < size) {
            a.resize(size);
            b.resize(size);
        }
        for (size_t f = 0; f < frames; ++f) {
            // Another core wrote the input, and an FFT's strides hide it from the prefetcher.
            for (size_t i = (f + 1) * size; i < std::min((f + 2) * size, in.size()); i += kLine)
                __builtin_prefetch(&in[i], 0, 2);
            one_frame(&in[f * size], &out[f * size], a.data(), b.data());
        }
    }

    // Copies a rows x columns matrix transposed.
    static void transpose(const cfloat* in, cfloat* out, size_t rows, size_t columns) {
        if (rows == 1 || columns == 1) {
            std::copy_n(in, rows * columns, out);
            return;
        }
        for (size_t r = 0; r < rows; ++r)
            for (size_t c = 0; c < columns; ++c) out[c * rows + r] = in[r * columns + c];
    }

    size_t m;
    size_t n;
    size_t size;
    Fft forward;
    Fft inverse;
    Aligned<cfloat> twiddle;
};

ZakTransform::ZakTransform(int delay_bins, int doppler_bins) {
    require(delay_bins > 0 && doppler_bins > 0 && delay_bins <= (1 << 24) / doppler_bins,
            "a frame has from 1 to 2^24 points");
    state_ = std::make_unique<State>(delay_bins, doppler_bins);
}

ZakTransform::~ZakTransform() = default;

void ZakTransform::idfzt(std::span<const cfloat> in, std::span<cfloat> out) const {
    const State& s = *state_;
    s.each_frame(in, out, [&s](const cfloat* x, cfloat* y, cfloat* a, cfloat* b) {
        volk_32fc_x2_multiply_32fc(s.n == 1 ? a : b, x, s.twiddle.data(), s.size);
        if (s.n > 1) s.transpose(b, a, s.m, s.n);
        if (s.n == 1 && is_aligned(y)) return s.forward(a, y);
        s.forward(a, b);
        s.transpose(b, y, s.n, s.m);
    });
}

void ZakTransform::dfzt(std::span<const cfloat> in, std::span<cfloat> out) const {
    const State& s = *state_;
    s.each_frame(in, out, [&s](const cfloat* y, cfloat* x, cfloat* a, cfloat* b) {
        const bool is_direct = s.n == 1 && is_aligned(y);
        if (!is_direct) s.transpose(y, a, s.m, s.n);
        s.inverse(is_direct ? y : a, b);
        if (s.n > 1) s.transpose(b, a, s.n, s.m);
        volk_32fc_x2_multiply_conjugate_32fc(x, s.n == 1 ? b : a, s.twiddle.data(), s.size);
    });
}

}  // namespace gr::zakotfs
