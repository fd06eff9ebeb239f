// SPDX-License-Identifier: GPL-3.0-or-later
#include "cleanup/tone_canceller.h"

#include "dsp/phasor.h"
#include "dsp/sample_ops.h"

#include <array>

namespace gr::zakotfs {
namespace {

constexpr int kTerms = 5;
// A term is kept if its power is this many times what noise would give it. Noise alone passes with
// a probability of e^-5, or once in 150 times.
constexpr float kSignificant = 5;

// Evaluates at x the discrete Legendre (Gram) polynomials over `count` points, by their three-term
// recurrence. Each has a mean square of 1.
std::array<float, kTerms> gram_polynomials(float x, int count) {
    const float t = x - float(count - 1) / 2;
    const float points = float(count * count);
    std::array<float, kTerms> p{1};
    float before = 0;
    for (int k = 1; k < kTerms; ++k) {
        const float square = float(k * k);
        const float norm = std::sqrt(square * (points - square) / (4 * (4 * square - 1)));
        p[k] = (t * p[k - 1] - (k > 1 ? before * p[k - 2] : 0)) / norm;
        before = norm;
    }
    return p;
}

}  // namespace

ToneCanceller::ToneCanceller(int step, int longest) : step_(step), ramp_(step), mixed_(step) {
    means_.reserve(longest / step);
}

// Shifts `frequency` to DC, and leaves the mean of each step in `means_`.
void ToneCanceller::mix_down(std::span<const cfloat> samples, double frequency) {
    for (int n = 0; n < step_; ++n) ramp_[n] = phasor(-frequency * n);
    means_.clear();
    for (size_t first = 0; first + step_ <= samples.size(); first += step_) {
        derotate(samples.subspan(first, step_), 0, ramp_.data(), phasor(-frequency * double(first)),
                 mixed_.data());
        means_.push_back(moments(mixed_).mean);
    }
}

ToneCanceller::Tone ToneCanceller::cancel(std::span<cfloat> samples, double frequency,
                                          float density) {
    mix_down(samples, frequency);
    // The phase change over a third of the block refines the frequency, and cannot wrap.
    const int count = int(means_.size());
    const int lag = count / 3;
    cfloat turn = 0;
    for (int i = lag; i < count; ++i) turn += means_[i] * std::conj(means_[i - lag]);
    frequency += std::arg(turn) / (2 * std::numbers::pi * lag * step_);
    mix_down(samples, frequency);

    std::array<cfloat, kTerms> weights{};
    for (int i = 0; i < count; ++i) {
        const auto p = gram_polynomials(float(i), count);
        for (int k = 0; k < kTerms; ++k) weights[k] += means_[i] * (p[k] / float(count));
    }
    float power = 0;
    for (int k = 0; k < kTerms; ++k) {
        if (k > 0 && std::norm(weights[k]) * float(count * step_) < kSignificant * density)
            weights[k] = 0;
        power += std::norm(weights[k]);
    }
    // The envelope is evaluated at the edges of each step, and interpolated linearly between them.
    const auto envelope = [&](int edge) {
        const auto p = gram_polynomials(float(edge) - 0.5f, count);
        cfloat total = 0;
        for (int k = 0; k < kTerms; ++k) total += weights[k] * p[k];
        return total;
    };
    for (int i = 0; i * step_ < int(samples.size()); ++i) {
        const cfloat phase = phasor(frequency * i * step_);
        const cfloat start = envelope(i) * phase;
        const cfloat slope = (envelope(i + 1) * phase - start) / float(step_);
        cfloat* out = &samples[i * step_];
        for (int n = 0, end = std::min(step_, int(samples.size()) - i * step_); n < end; ++n)
            out[n] -= (start + slope * (float(n) + 0.5f)) * std::conj(ramp_[n]);
    }
    return {frequency, power};
}

}  // namespace gr::zakotfs
