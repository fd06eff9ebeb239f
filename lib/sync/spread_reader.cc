// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/spread_reader.h"

#include "check.h"

namespace gr::zakotfs {
namespace {

// On noise, A is exponential, so a cell's excess over the knee k has the mean exp(-k) and the
// variance 2 exp(-k). With k = ln(cells) - 1 the sum has a mean of 2.7 and a standard deviation of
// 2.3, whatever the region's size. The best of the 10 to 30 regions tried is then about 8, and the
// threshold is two deviations higher. A preamble with under 128 carriers gives a smaller statistic,
// so it gets a lower threshold and more false alarms.
float worth_trying(const BurstConfig& config) { return is_narrow(config) ? 9 : 12; }
// Twice the threshold is not chance, so a header that then fails is counted.
constexpr float kClearFactor = 2;

}  // namespace

SpreadReader::SpreadReader(const BurstConfig& config)
    : config_(config),
      reader_(config),
      bin_samples_(double(config.fft_size) / config.carriers),
      // The chirp's peak may be that of any path, and Doppler moves it by a delay bin per spacing.
      delays_(std::min(
          int(std::ceil(config.max_delay + (2 * config.spread->max_doppler + 1) * bin_samples_)),
          config.fft_size / 2)),
      // The region is twice the design Doppler wide, in half spacings, plus a margin.
      rows_(int(std::ceil(4 * config.spread->max_doppler)) + 3),
      hypotheses_(std::max(int(std::ceil(2 * config.max_offset)), rows_ / 2)),
      knee_(float(std::log((2 * delays_ + 1) / bin_samples_ * rows_ / 2)) - 1),
      measured_(2 * hypotheses_ + 1) {
    for (int a = 0; a < config.antennas; ++a) channels_.emplace_back(config, reader_);
}

SpreadReader::Row SpreadReader::measure(int half_spacings) {
    // An offset moves the chirp's peak early by one delay bin for each spacing.
    const int expected = int(std::lround(half_spacings * bin_samples_ / 2));
    Row row;
    for (HeadChannel& channel : channels_) channel.try_offset(half_spacings);
    for (int delay = expected - delays_; delay <= expected + delays_; ++delay) {
        float strength = 0;
        for (const HeadChannel& channel : channels_)
            strength = std::max(strength, channel.strength(delay));
        row.excess += std::max(strength - knee_, 0.0f);
        if (strength > row.peak) {
            row.peak = strength;
            row.delay = delay;
        }
    }
    // Neighbouring samples and half spacings show the same cell, so this counts each cell once.
    row.excess /= float(2 * bin_samples_);
    return row;
}

SecondStage::Preamble SpreadReader::find(const HeadInputs& inputs, int64_t peak) {
    for (int a = 0; a < config_.antennas; ++a)
        channels_[a].load_preamble(*inputs[a].samples, peak + a * skew(), inputs[a].dc);
    for (int half = -hypotheses_; half <= hypotheses_; ++half)
        measured_[half + hypotheses_] = measure(half);

    Preamble best{.start = peak};
    float highest = 0;
    for (int first = 0; first + rows_ <= int(measured_.size()); ++first) {
        const auto region = std::span(measured_).subspan(first, rows_);
        float sum = 0;
        float moment = 0;
        for (int i = 0; i < rows_; ++i) {
            sum += region[i].excess;
            moment += region[i].excess * float(first + i - hypotheses_);
        }
        if (!(sum > highest)) continue;
        highest = sum;
        best.start = peak + std::ranges::max(region, {}, &Row::peak).delay;
        best.offset = moment / sum / 2;
    }
    // The better of two antennas passes the knee twice as often by chance.
    highest -= float(config_.antennas - 1) * std::numbers::e_v<float>;
    best.is_worth_trying = highest > worth_trying(config_);
    best.is_clear = highest > kClearFactor * worth_trying(config_);
    return best;
}

SecondStage::Head SpreadReader::read(const HeadInputs& inputs, const Preamble& preamble,
                                     int symbols) {
    // The chirp's own samples are not needed, so they serve as the margin for earlier paths.
    const size_t count = size_t(symbols) * (config_.fft_size + config_.head_prefix);
    samples_.resize(config_.antennas * count);
    for (int a = 0; a < config_.antennas; ++a) {
        const HeadInput& input = inputs[a];
        std::ranges::transform(input.samples->at(preamble.start + a * skew(), count),
                               &samples_[a * count], [&](cfloat x) { return x - input.dc; });
    }
    auto reading = config_.spread->read(samples_, preamble.offset, symbols);
    Head head{.skew = skew_, .has_pilots = reading.has_value()};
    if (!reading || reading->fields.empty()) return head;

    require_size("the delay profile", reading->delay_profile.size(), config_.fft_size);
    require_size("the noises", reading->noises.size(), config_.antennas);
    require(std::abs(reading->first_path) <= config_.fft_size / 2, "the first path is too far");
    if (reading->fields.size() == 4) {
        head.header = unpack_header(std::span(reading->fields).first<4>());
    } else {
        require_size("the header", reading->fields.size(), Header2().size());
        std::ranges::copy(reading->fields, head.header2.emplace().begin());
    }
    head.start = preamble.start + reading->first_path;
    head.offset = reading->offset;
    head.long_echo = reading->long_echo;
    std::ranges::copy(reading->noises, head.noises.begin());
    if (config_.antennas > 1) {
        const float total = head.noises[0] + head.noises[1];
        head.weights = {head.noises[1] / total, head.noises[0] / total};
    }
    if (reading->skew) {
        const int limit = max_skew(config_);
        skew_.add(std::clamp(skew() + *reading->skew, -limit, limit));
        head.skew = skew_;
    }
    delay_profile_ = std::move(reading->delay_profile);
    return head;
}

void SpreadReader::delay_profile(const Head&, std::span<float> profile) const {
    std::ranges::copy(delay_profile_, profile.begin());
}

}  // namespace gr::zakotfs
