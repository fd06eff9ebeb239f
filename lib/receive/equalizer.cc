// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/dsp/zak_transform.h>

#include "check.h"
#include "receive/equalizer_state.h"
#include "dsp/phasor.h"

namespace gr::zakotfs {
namespace {

const EqualizerConfig& checked(const EqualizerConfig& c) {
    require(c.delay_bins > 0 && c.doppler_bins > 0 && c.delay_bins <= 65536 / c.doppler_bins,
            "a frame has from 1 to 65536 points");
    const size_t carriers = size_t(c.delay_bins) * c.doppler_bins;
    require(c.frames > 0 && c.frames <= kMaxFrames, "a slot has from 1 to 16 frames");
    require(c.terms > 0 && c.nodes > 0, "terms and nodes must be positive");
    require(c.antennas == 1 || c.antennas == 2, "there are 1 or 2 antennas");
    require(!c.circulants.empty(), "no circulant");
    for (const Circulant& circulant : c.circulants) {
        require(circulant.size >= int(carriers) && circulant.size <= c.circulants.back().size,
                "circulants must ascend in size from the number of carriers");
        require_size("term_shapes", circulant.term_shapes.size(), size_t(c.terms) * circulant.size);
    }
    require_size("is_data", c.is_data.size(), c.frames * carriers);
    require_size("pilots", c.pilots.size(), c.frames * carriers);
    require_size("node_values", c.node_values.size(), size_t(c.nodes) * c.terms);
    require_size("node_weights", c.node_weights.size(), size_t(c.delay_bins) * c.nodes);
    require(c.band_reach >= 0 && c.band_reach <= int(carriers), "band_reach is out of range");
    if (c.band_reach)
        require_size("band_terms", c.band_terms.size(), size_t(c.terms) * (2 * c.band_reach + 1));
    return c;
}

template <class T>
T* slot_of(std::span<T> all, size_t slot, size_t size) {
    return all.empty() ? nullptr : &all[slot * size];
}

}  // namespace

Padding::Padding(const Circulant& circulant)
    : fft(circulant.size), term_shapes(circulant.term_shapes.size()), error(circulant.error) {
    for (size_t first = 0; first < term_shapes.size(); first += fft.size)
        for (int t = 0; t < fft.size; ++t)
            term_shapes[first + fft.position[t]] =
                circulant.term_shapes[first + t] / float(fft.size);
}

Equalizer::State::State(const EqualizerConfig& settings)
    : config(checked(settings)),
      carriers(config.delay_bins * config.doppler_bins),
      delay_fft(config.delay_bins),
      paddings(config.circulants.begin(), config.circulants.end()),
      mask(carriers),
      is_always_data(carriers, 1),
      pilots_re(carriers),
      pilots_im(carriers),
      first_symbol{0} {
    const int m = config.delay_bins;
    const int n = config.doppler_bins;
    for (int i = 0; i < carriers; ++i) {
        const int k = i / n;
        const int l = i % n;
        point_position.push_back(l * m + delay_fft.position[k]);
        carrier_position.push_back(l * m + k);
        point_twiddle.push_back(phasor(-double(k) * l / carriers));
    }
    std::vector<cfloat> pilots(config.pilots.size());
    ZakTransform(m, n).idfzt(config.pilots, pilots);
    for (int f = 0; f < config.frames; ++f) {
        first_symbol.push_back(first_symbol.back());
        for (int i = 0; i < carriers; ++i) {
            const bool is_data = config.is_data[f * carriers + i];
            const cfloat pilot = pilots[f * carriers + i] * std::sqrt(float(m));
            mask[point_position[i]].at[f] = is_data;
            is_always_data[i] &= is_data;
            pilots_re[carrier_position[i]].at[f] = pilot.real();
            pilots_im[carrier_position[i]].at[f] = pilot.imag();
            first_symbol.back() += is_data;
        }
    }
    gains.resize(2 * config.antennas * config.terms * carriers);
    if (config.antennas > 1)
        for (Buffer* buffer : {&second_residual, &second_product}) buffer->resize(2 * carriers);
    for (Buffer* buffer : {&solution, &residual, &direction, &product})
        buffer->resize(2 * carriers);
    for (Buffer* buffer : {&spread, &gathered}) buffer->resize(2 * paddings.back().fft.size);
    for (Buffer* buffer : {&error, &scale, &inverse_gain}) buffer->resize(carriers);
    weights.resize(config.antennas * carriers);
    const int band_length = 2 * config.band_reach + 1;
    band.resize(2 * carriers * (band_length - 1));
    band_columns.resize(2 * band_length * band_length);
    node_error.resize(config.nodes);
}

Equalizer::Equalizer(const EqualizerConfig& config) : state_(std::make_unique<State>(config)) {}

Equalizer::~Equalizer() = default;

size_t Equalizer::symbols() const { return state_->first_symbol.back(); }

int Equalizer::equalize(std::span<const cfloat> received, std::span<const cfloat> channel,
                        std::span<const float> noise, std::span<const cfloat> prior_mean,
                        std::span<const float> prior_variance,
                        std::span<const float> target_variance, std::span<cfloat> symbols,
                        std::span<float> variance, std::span<const float> carrier_noise,
                        std::span<uint8_t> is_short) {
    const size_t frames = state_->config.frames, points = frames * state_->carriers;
    const size_t antennas = state_->config.antennas;
    const size_t count = this->symbols();
    const size_t gains = antennas * points * state_->config.terms;
    const size_t slots = require_multiple("received", received.size(), antennas * points);
    require_size("channel", channel.size(), slots * gains);
    require_size("noise", noise.size(), slots * antennas * frames);
    if (!prior_mean.empty()) require_size("prior_mean", prior_mean.size(), slots * points);
    if (!prior_variance.empty())
        require_size("prior_variance", prior_variance.size(), slots * frames);
    if (!target_variance.empty()) require_size("target_variance", target_variance.size(), slots);
    const size_t carriers = antennas * state_->carriers;
    if (!carrier_noise.empty())
        require_size("carrier_noise", carrier_noise.size(), slots * carriers);
    require_size("symbols", symbols.size(), slots * count);
    require_size("variance", variance.size(), slots * count);
    if (!is_short.empty()) require_size("is_short", is_short.size(), slots);
    int steps = 0;
    for (size_t s = 0; s < slots; ++s) {
        const Solution solution = equalize_slot(
            *state_, {.received = slot_of(received, s, antennas * points),
                      .channel = slot_of(channel, s, gains),
                      .mean = slot_of(prior_mean, s, points),
                      .noise = slot_of(noise, s, antennas * frames),
                      .prior_variance = slot_of(prior_variance, s, frames),
                      .weights = nullptr,
                      .target_variance = target_variance.empty() ? 0 : target_variance[s],
                      .out = slot_of(symbols, s, count),
                      .variance = slot_of(variance, s, count),
                      .by_carrier = slot_of(carrier_noise, s, carriers),
                      .may_retry = !is_short.empty()});
        steps += solution.steps;
        if (!is_short.empty()) is_short[s] = solution.is_short;
    }
    return steps;
}

void Equalizer::backproject(std::span<const cfloat> received, std::span<const cfloat> sent,
                            std::span<const float> weights, std::span<const cfloat> channel,
                            std::span<cfloat> out, std::span<const float> carrier_gains,
                            std::span<float> residual_power) {
    const size_t points = size_t(state_->config.frames) * state_->carriers;
    if (!received.empty()) require_size("received", received.size(), points);
    require_size("sent", sent.size(), points);
    require_size("weights", weights.size(), points);
    require_size("channel", channel.size(), points * state_->config.terms);
    if (!carrier_gains.empty())
        require_size("carrier_gains", carrier_gains.size(), state_->carriers);
    if (!residual_power.empty()) require_size("residual_power", residual_power.size(), points);
    require_size("out", out.size(), channel.size());
    backproject_slot(*state_, {.received = slot_of(received, 0, points),
                               .channel = channel.data(),
                               .mean = sent.data(),
                               .noise = nullptr,
                               .prior_variance = nullptr,
                               .weights = weights.data(),
                               .target_variance = 0,
                               .out = out.data(),
                               .variance = slot_of(residual_power, 0, 0),
                               .by_carrier = slot_of(carrier_gains, 0, 0)});
}

}  // namespace gr::zakotfs
