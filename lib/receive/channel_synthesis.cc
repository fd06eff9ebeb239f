// SPDX-License-Identifier: GPL-3.0-or-later
#include "receive/channel_synthesis.h"

#include "check.h"
#include "dsp/matrix_ops.h"

#include <algorithm>

namespace gr::zakotfs {
namespace {

// The predicted error is at least this share of the channel's power, which is the resolution of
// the float32 sums.
constexpr float kLeastError = 1e-6f;

// Returns (stride, kStencil): the Lagrange weights of samples -2 to 3, for each fractional position
// between samples 0 and 1.
std::vector<float> lagrange_stencils(int stride) {
    std::vector<float> weights(stride * kStencil, 1.0f);
    for (int step = 0; step < stride; ++step)
        for (int j = 0; j < kStencil; ++j)
            for (int k = 0; k < kStencil; ++k)
                if (k != j)
                    weights[step * kStencil + j] *=
                        (2 + float(step) / float(stride) - float(k)) / float(j - k);
    return weights;
}

}  // namespace

ChannelSynthesis::ChannelSynthesis(const DelayBank& delay, const DopplerBank& doppler, int carriers,
                                   int stride)
    : delay_(delay), doppler_(doppler), carriers_(carriers), stride_(stride) {
    require(carriers > 0 && stride > 0, "carriers and stride must be positive");
    const int sampled = stride == 1 ? carriers : (carriers - 1) / stride + kStencil;
    int rank = 0;
    for (const DelayPrior& prior : delay.priors) {
        require_size("a delay basis", prior.basis.rows(), sampled);
        rank = std::max(rank, prior.basis.columns());
    }
    const DopplerPrior& spectrum = doppler.priors[0];
    stencils_ = lagrange_stencils(stride);
    weights_ = Matrix(rank, spectrum.rotation.rows());
    samples_ = Matrix(sampled, spectrum.rotation.rows());
    terms_ = Matrix(stride == 1 ? 1 : sampled, spectrum.mixer.columns());
}

void ChannelSynthesis::write(const Priors& chosen, Matrix& z, cfloat* channel, float* error) {
    const DopplerPrior& spectrum = doppler_.priors[chosen.spectrum];
    const Matrix& basis = delay_.priors[chosen.delay_prior].basis;
    const DelayFilter& filter = delay_.priors[chosen.delay_prior].filters[chosen.level];
    shrink(z, filter.signal.data(), spectrum.signal.data());
    multiply(filter.mixer, z, basis.columns(), weights_);
    multiply(basis, weights_, basis.rows(), samples_);
    if (stride_ == 1) {
        multiply_into_terms(samples_, spectrum.mixer, doppler_.frames, channel);
    } else {
        multiply(samples_, spectrum.mixer, basis.rows(), terms_);
        interpolate_into_terms(terms_, stencils_, stride_, carriers_, doppler_.frames, channel);
    }
    predict_error(chosen, error);
}

// The error variance in each frame is the prior's power minus what the observations explain.
void ChannelSynthesis::predict_error(const Priors& chosen, float* error) const {
    const int frames = doppler_.frames;
    const DopplerPrior& spectrum = doppler_.priors[chosen.spectrum];
    const std::vector<DelayFilter>& filters = delay_.priors[chosen.delay_prior].filters;
    const std::vector<float>& signal = filters[chosen.level].signal;
    const auto& by_row = delay_.energies[chosen.delay_prior * filters.size() + chosen.level];
    std::fill_n(error, frames, 1.0f);
    for (int q = 0; q < spectrum.mixer.rows(); ++q) {
        float explained = 0;
        for (size_t r = 0; r < by_row.size(); ++r)
            explained += by_row[r] / (1 + signal[r] * spectrum.signal[q]);
        for (int f = 0; f < frames; ++f)
            error[f] -= explained * doppler_.energies[chosen.spectrum][q * frames + f];
    }
    for (int f = 0; f < frames; ++f) error[f] = chosen.power * std::max(error[f], kLeastError);
}

}  // namespace gr::zakotfs
