// SPDX-License-Identifier: GPL-3.0-or-later
#include "cleanup/block_spectrum.h"

#include "dsp/phasor.h"
#include "dsp/sample_ops.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>

namespace gr::zakotfs {
namespace {

// The band's median is taken over at most this many cells, which gives it within 0.3 dB.
constexpr int kMedianCells = 128;
// Subtracting a DC offset in float32 leaves about this share of its power as rounding error.
constexpr float kRounding = 1e-12f;

}  // namespace

float median(std::span<float> values) {
    std::ranges::nth_element(values, values.begin() + values.size() / 2);
    return values[values.size() / 2];
}

BlockSpectrum::BlockSpectrum(int fft_size, int carrier_count, int bins)
    : cells(fft_size),
      carriers(carrier_count),
      bins_per_cell(bins),
      power(cells * bins),
      cell_power(cells),
      marked(cells * bins),
      centre_((size() + bins) / 2),
      forward_(size(), Fft::kForward),
      inverse_(size(), Fft::kInverse),
      shift_(size()),
      block_(size()),
      spectrum_(size()),
      edge_(cells),
      sorted_(carriers / (1 + carriers / kMedianCells)) {
    for (int n = 0; n < size(); ++n) shift_[n] = phasor(double(n) * centre_ / size());
    for (int n = 0; n < cells; ++n) edge_[n] = 0.5f - 0.5f * phasor((n + 0.5) / (2 * cells)).real();
}

void BlockSpectrum::analyse(std::span<const cfloat> samples) {
    const int count = int(samples.size());
    const int middle = count - 2 * cells;
    cfloat total = middle ? moments(samples.subspan(cells, middle)).mean * float(middle) : 0;
    for (int n = 0; n < cells; ++n) total += edge_[n] * (samples[n] + samples[count - 1 - n]);
    // A raised-cosine edge has 3/8 of a flat one's energy.
    width = float(middle) / float(cells) + 0.75f;
    const float scale = 1 / (float(cells) * std::sqrt(width));
    mean_ = total / float(middle + cells);
    derotate(samples, mean_, shift_.data(), scale, block_.data());
    for (int n = 0; n < cells; ++n) {
        block_[n] *= edge_[n];
        block_[count - 1 - n] *= edge_[n];
    }
    std::fill(block_.begin() + count, block_.end(), 0);
    forward_(block_.data(), spectrum_.data());
    volk_32fc_magnitude_squared_32f(power.data(), spectrum_.data(), size());
    for (int cell = 0; cell < cells; ++cell) {
        const float* bins = &power[cell * bins_per_cell];
        cell_power[cell] = std::reduce(bins, bins + bins_per_cell) / float(bins_per_cell);
    }
    std::ranges::fill(marked, 0);
    reference = band_median(cell_power) + kRounding * std::norm(mean_);
}

float BlockSpectrum::band_median(std::span<const float> by_cell) {
    const int count = int(sorted_.size());
    const int step = carriers / count;
    for (int i = 0; i < count; ++i) sorted_[i] = by_cell[(cells - count * step) / 2 + i * step];
    return median(sorted_);
}

float BlockSpectrum::level(int bin) const {
    return (power[std::max(bin - 1, 0)] + power[bin] + power[std::min(bin + 1, size() - 1)]) / 3;
}

float BlockSpectrum::unmarked(int cell) const {
    float total = 0;
    for (int bin = cell * bins_per_cell; bin < (cell + 1) * bins_per_cell; ++bin)
        total += marked[bin] ? 0 : power[bin];
    return total / float(bins_per_cell);
}

float BlockSpectrum::marked_share(int cell) const {
    const auto bins = marked.begin() + cell * bins_per_cell;
    return float(std::reduce(bins, bins + bins_per_cell, 0)) / float(bins_per_cell);
}

void BlockSpectrum::mark(int first, int end, float skirt) {
    while (first > 0 && !marked[first - 1] && level(first - 1) > skirt) --first;
    while (end < size() && !marked[end] && level(end) > skirt) ++end;
    std::fill(marked.begin() + first, marked.begin() + end, 1);
}

bool BlockSpectrum::mark_above(float threshold, float skirt) {
    bool any = false;
    for (int bin = 0; bin < size(); ++bin) {
        if (power[bin] > threshold && !marked[bin] && level(bin) > threshold) {
            mark(bin, bin + 1, skirt);
            any = true;
        }
    }
    return any;
}

void BlockSpectrum::excise(int first, std::span<cfloat> out) {
    for (int bin = 0; bin < size(); ++bin) spectrum_[bin] *= float(marked[bin]);
    inverse_(spectrum_.data(), block_.data());
    const float scale = float(cells) * std::sqrt(width) / float(size());
    const cfloat dc = marked[centre_ - 1] || marked[centre_ + 1] ? mean_ : 0;
    for (size_t n = 0; n < out.size(); ++n)
        out[n] -= dc + block_[first + n] * std::conj(shift_[first + n]) * scale;
}

}  // namespace gr::zakotfs
