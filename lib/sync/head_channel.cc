// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/head_channel.h"

#include <numeric>

namespace gr::zakotfs {
namespace {

// In pilot_score(), a delay other than the expected one loses this many standard deviations. That
// makes a false alarm at each such delay about a tenth as likely.
constexpr float kNearbyPenalty = 1.5f;
// The Wiener weights overestimate the noise by this factor, which sets the weight to zero at most
// delays that hold only noise.
constexpr float kOversubtraction = 1.5f;
// A symbol with this multiple of the median noise has been hit by interference. Its noise is the
// mean of K / 8 independent delay bins, 6 at 48 subcarriers, which does not scatter that far.
constexpr float kHitSymbol = 8;
// This is the weight of a neighbouring symbol in a header symbol's channel estimate.
constexpr float kNeighbourWeight = 0.5f;
// A preamble symbol has three times as many pilots, so it needs about a third of that weight.
constexpr float kPreambleWeight = 0.2f;

}  // namespace

float noise_floor(std::span<const float> profile) {
    const size_t middle = profile.size() / 2, reach = profile.size() / 16;
    return std::reduce(&profile[middle - reach], &profile[middle + reach]) / float(2 * reach);
}

HeadChannel::HeadChannel(const BurstConfig& config, SymbolReader& reader)
    : config_(config),
      pilots_(longest_pilots(config)),
      reader_(reader),
      fft_size_(config.fft_size),
      subcarriers_(config.carriers),
      symbol_period_(fft_size_ + config.head_prefix),
      reach_(head_reach(config)),
      scratch_(fft_size_),
      spectra_(2 * fft_size_),
      carriers_(pilots_.size()),
      responses_(pilots_.size() / subcarriers_ * fft_size_),
      gains_(pilots_.size()),
      received_(pilots_.size()),
      slope_(fft_size_),
      matched_(pilots_.size()),
      profile_(fft_size_),
      weights_(fft_size_),
      noises_(2 * pilots_.size() / subcarriers_) {
    // A Hamming window across the subcarriers lowers the sidelobes, which would otherwise be
    // mistaken for an early path.
    for (size_t i = 0; i < pilots_.size(); ++i) {
        const float taper = 0.54f - 0.46f * phasor((i + 0.5) / subcarriers_).real();
        tapered_pilots_.push_back(pilots_[i] * taper);
    }
}

void HeadChannel::load_preamble(const SampleWindow& samples, int64_t start, cfloat dc) {
    for (int odd = 0; odd < 2; ++odd) {
        reader_.tune(0.5 * odd, start);
        reader_.cut(samples, start + symbol_period_, config_.head_prefix / 2, dc, scratch_.data());
        std::copy_n(reader_.spectrum(scratch_.data()), fft_size_, &spectra_[odd * fft_size_]);
    }
}

void HeadChannel::try_offset(int half) {
    reader_.pick(&spectra_[(half & 1) * fft_size_], half >> 1, carriers(1));
    reader_.correlate(carriers(1), pilots(1), response(1));
    const Moments m = moments({carriers(1), size_t(subcarriers_)});
    scale_ = 1 / ((m.variance + std::norm(m.mean)) * float(subcarriers_) + 1e-36f);
}

void HeadChannel::demodulate(const SampleWindow& samples, int64_t start, double offset, int symbols,
                             cfloat dc) {
    symbols_ = symbols;
    reader_.tune(offset, start);
    for (int s = 0; s < symbols_; ++s) {
        reader_.cut(samples, start + s * symbol_period_, config_.backoff, dc, scratch_.data());
        reader_.pick(reader_.spectrum(scratch_.data()), 0, carriers(s));
        reader_.correlate(carriers(s), pilots(s), response(s));
    }
    weigh_symbols();
    std::copy_n(carriers_.begin(), symbols_ * subcarriers_, received_.begin());
}

// On noise, the normalised power at one delay, summed over n header symbols, has mean n and
// variance n. In a narrow profile the nearby delays count too, because the path that the preamble
// found may have faded since.
float HeadChannel::pilot_score() {
    const int size = fft_size_;
    const int reach = is_narrow(config_) ? reach_ : 0;
    float* const totals = &weights_[reach];
    std::fill(totals - reach, totals + reach + 1, 0.0f);
    for (int s = kPreambleSymbols; s < symbols_; ++s) {
        const Moments m = moments({response(s), size_t(size)});
        const float scale = 1 / (m.variance + std::norm(m.mean) + 1e-36f);
        for (int delay = -reach; delay <= reach; ++delay)
            totals[delay] += std::norm(response(s)[wrap(delay, size)]) * scale;
    }
    const auto count = float(symbols_ - kPreambleSymbols);
    const float nearby = *std::max_element(totals - reach, totals + reach + 1);
    return (std::max(totals[0], nearby - kNearbyPenalty * std::sqrt(count)) - count) /
           std::sqrt(count);
}

// Attenuates each symbol that an interferer has hit, until its noise equals the median.
void HeadChannel::weigh_symbols() {
    const int size = fft_size_;
    const int reach = size / 16;
    for (int s = 0; s < symbols_; ++s) {
        const Moments m = moments({response(s) + size / 2 - reach, size_t(2 * reach)});
        const float noise =
            (m.variance + std::norm(m.mean)) * (s < kPreambleSymbols ? 1 : kPilotSpacing);
        noises_[s] = noise;
        noises_[symbols_ + s] = noise;
    }
    float* const sorted = &noises_[symbols_];
    std::nth_element(sorted, sorted + (symbols_ - 1) / 2, sorted + symbols_);
    const float usual = sorted[(symbols_ - 1) / 2];
    for (int s = 0; s < symbols_; ++s) {
        if (!(noises_[s] > kHitSymbol * usual && usual > 0)) continue;
        const float scale = std::sqrt(usual / noises_[s]);
        for (cfloat& value : std::span(carriers(s), subcarriers_)) value *= scale;
        for (cfloat& value : std::span(response(s), size)) value *= scale;
    }
}

// A header symbol's pilots put only a third of its power at these delays.
bool HeadChannel::weigh_delays(int from, int to) {
    const int size = fft_size_;
    std::ranges::fill(profile_, 0.0f);
    for (int s = 0; s < symbols_; ++s)
        for (int delay = 0; delay < size; ++delay) profile_[delay] += std::norm(response(s)[delay]);
    noise_ = noise_floor(profile_);
    std::ranges::fill(weights_, 0.0f);
    for (int delay = from; delay <= to; ++delay) {
        const int at = wrap(delay, size);
        weights_[at] = std::max(1 - kOversubtraction * noise_ / (profile_[at] + 1e-36f), 0.0f);
    }
    for (int delay = 0; delay < size; ++delay) profile_[delay] *= weights_[delay];
    return std::reduce(profile_.begin(), profile_.end()) > noise_ * float(size);
}

HeadChannel::Turn HeadChannel::turn() const {
    Turn turn;
    for (int delay = -reach_; delay <= reach_; ++delay) {
        const int at = wrap(delay, fft_size_);
        for (int s = 1; s < symbols_ && weights_[at] > 0; ++s) {
            const cfloat now = response(s)[at];
            const cfloat before = response(s - 1)[at];
            turn.sum += weights_[at] * now * std::conj(before);
            turn.energy += weights_[at] * std::sqrt(std::norm(now)) * std::sqrt(std::norm(before));
        }
    }
    return turn;
}

HeadChannel::Slope HeadChannel::slope(const SampleWindow& samples, int64_t start, double offset,
                                      cfloat dc, const cfloat* sent) {
    const int size = fft_size_, count = subcarriers_;
    reader_.tune(offset, start);
    Slope slope;
    for (int s = 1; s < symbols_; ++s) {
        const cfloat* const symbol = sent + s * count;
        cfloat* const received = response(0);
        reader_.cut(samples, start + s * symbol_period_, config_.backoff, dc, received);
        reader_.pick(reader_.spectrum(received), 0, carriers(0));
        reader_.correlate(carriers(0), symbol, scratch_.data());
        for (int d = 0; d < size; ++d) scratch_[d] *= weights_[d];
        reader_.pick(reader_.spectrum(scratch_.data()), 0, carriers(0));
        std::ranges::fill(slope_, 0);
        for (int i = 0; i < count; ++i)
            slope_[wrap(i - count / 2, size)] = carriers(0)[i] * symbol[i] / float(size * size);
        // This is the symbol as it would arrive if the channel were constant during it.
        reader_.to_time(slope_.data(), scratch_.data());
        for (int n = 0; n < size; ++n) {
            const double t = (wrap(n + config_.backoff, size) + 0.5) / size - 0.5;
            slope.moment += t * (received[n] * std::conj(scratch_[n])).imag();
            slope.energy += std::norm(received[n]) / 12;  // The mean of t^2 is 1/12.
        }
    }
    return slope;
}

void HeadChannel::measure_paths(PathProfile& paths) {
    const int size = fft_size_;
    std::ranges::fill(paths.all, 0.0f);
    // Including the header symbols averages over fades. Their pilots alias the delay profile every
    // third of a symbol, however, so they are used only if the delays of interest fit within that.
    const bool has_room =
        2 * delay_reach(config_) + 3.0 * size / subcarriers_ < size / kPilotSpacing;
    for (int s = 0; s < (has_room ? symbols_ : kPreambleSymbols); ++s) {
        reader_.correlate(carriers(s), &tapered_pilots_[s * subcarriers_], scratch_.data());
        const float weight = s < kPreambleSymbols ? 1 : kPilotSpacing;
        for (int delay = 0; delay < size; ++delay)
            paths.all[delay] += weight * std::norm(scratch_[delay]);
        if (s == 0) paths.chirp = paths.all;
    }
}

void HeadChannel::equalize(float smoothing) {
    const int size = fft_size_;
    for (int s = kPreambleSymbols - 1; s < symbols_; ++s) {
        const float earlier =
            smoothing * (s == kPreambleSymbols ? kPreambleWeight : kNeighbourWeight);
        const int next = std::min(s + 1, symbols_ - 1);
        const float later = next > s ? smoothing * kNeighbourWeight : 0.0f;
        const float scale = (s < kPreambleSymbols ? 1.0f : kPilotSpacing) / float(size);
        for (int d = 0; d < size; ++d)
            scratch_[d] =
                scale * weights_[d] *
                (earlier * response(s - 1)[d] + response(s)[d] + later * response(next)[d]);
        reader_.pick(reader_.spectrum(scratch_.data()), 0, gains(s));
        for (int i = 0; i < subcarriers_; ++i)
            matched_[s * subcarriers_ + i] = carriers(s)[i] * std::conj(gains(s)[i]);
    }
}

// The change of the channel between neighbouring symbols gives its slope within each symbol. The
// ICI is the spectrum of the soft-decided symbol through that slope, times a linear ramp in time.
void HeadChannel::cancel_interference() {
    const int size = fft_size_;
    const int count = subcarriers_;
    // Soft decisions are clipped to the amplitude of unit-energy QPSK.
    const auto clip = [](float x) { return std::clamp(x, -0.7071f, 0.7071f); };
    for (int s = kPreambleSymbols; s < symbols_; ++s) {
        const int next = std::min(s + 1, symbols_ - 1);
        std::ranges::fill(slope_, 0);
        for (int i = 0; i < count; ++i) {
            const cfloat soft = matched_[s * count + i] / (std::norm(gains(s)[i]) + 1e-36f);
            const cfloat pilot = pilots(s)[i];
            const cfloat sent =
                pilot == cfloat(0) ? cfloat(clip(soft.real()), clip(soft.imag())) : pilot;
            slope_[wrap(i - count / 2, size)] = sent * (gains(next)[i] - gains(s - 1)[i]) /
                                                float((next - s + 1) * symbol_period_ * size);
        }
        reader_.to_time(slope_.data(), scratch_.data());
        for (int n = 0; n < size; ++n)
            scratch_[n] *= float(wrap(n + config_.backoff, size)) - float(size - 1) / 2;
        reader_.pick(reader_.spectrum(scratch_.data()), 0, carriers(s));
        for (int i = 0; i < count; ++i) carriers(s)[i] = received_[s * count + i] - carriers(s)[i];
        reader_.correlate(carriers(s), pilots(s), response(s));
    }
}

}  // namespace gr::zakotfs
