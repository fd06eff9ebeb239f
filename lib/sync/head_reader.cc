// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/head_reader.h"

namespace gr::zakotfs {
namespace {

// The "strength" of a hypothesis about delay and frequency offset is the second preamble symbol's
// correlation power there, divided by its mean over all delays. It is at most K, which a noiseless
// single path reaches. On noise it is nearly exponential, and exceeds t with probability e^-t.

// A header is decoded only above this strength. Noise passes with a probability of e^-6.5 = 1.5e-3
// for each hypothesis in a narrow profile, and e^-11 = 1.7e-5 in a wide one. A false alarm costs
// only time, so the narrow threshold is kept low: at -2 dB, 48 subcarriers give a strength of only
// K SNR / (1 + SNR) = 19, which multipath divides among several delays.
float trial_threshold(const BurstConfig& config) { return is_narrow(config) ? 6.5f : 11.0f; }

// Above this strength the preamble is taken as definite, and a failed header is counted. Noise
// passes with a probability below e^-19 at 48 subcarriers, and below e^-26 from 65 on.
float detection_threshold(const BurstConfig& config) {
    return std::min(float(config.carriers) * 0.4f, 26.0f);
}

// In a wide profile, a wrong frequency hypothesis has a strength below 5% of K. A strength above
// this share of K is therefore no sidelobe, and the search can stop early.
constexpr float kSidelobeBound = 0.07f;

// The sum of two antennas' strengths exceeds s on noise with probability (1 + s) e^-s. That equals
// one antenna's e^-t when s = t + ln(1 + s), which is t + 2.5 for t near 10.
constexpr float kSumPenalty = 2.5f;

// These are thresholds on the pilot score, (T - n) / sqrt(n), where T on noise is a sum of n unit
// exponentials, one for each header symbol. With n = 5, as at 48 subcarriers, the gamma
// distribution gives false-alarm probabilities of 2e-2 and 1.5e-4 at one delay.
constexpr float kLikelyPilots = 2.5f;
constexpr float kSurePilots = 5.5f;

// Below this correlation between consecutive symbols, their phase difference says little about the
// frequency offset. Jakes fading has it at a Doppler of 0.2 spacings, because a symbol with its
// prefix lasts 1.07 / spacing and J0(2 pi 0.2 1.07) = 0.6.
constexpr float kCoherent = 0.6f;

// The number of rounds of ICI cancellation was chosen by simulation. With two, none of 40,000
// headers failed at a Doppler of 3 kHz and an SNR of 30 dB.
constexpr int kCancellations = 2;

}  // namespace

HeadReader::HeadReader(const BurstConfig& config)
    : config_(config),
      reader_(config),
      antennas_(config.antennas),
      symbol_period_(config.fft_size + config.head_prefix),
      bin_samples_(double(config.fft_size) / config.carriers),
      reach_(head_reach(config)),
      hypotheses_(int(std::ceil(2 * config.max_offset))),
      sent_(longest_pilots(config).size()),
      strengths_(2 * hypotheses_ + 1) {
    for (int a = 0; a < antennas_; ++a) {
        channels_.emplace_back(config, reader_);
        paths_[a].all.resize(config.fft_size);
        paths_[a].chirp.resize(config.fft_size);
    }
}

HeadReader::Head HeadReader::read(const HeadInputs& inputs, const Preamble& preamble, int symbols) {
    symbols_ = symbols;
    Head head = read_at(inputs, {preamble.start, preamble.offset, skew_}, preamble.is_clear);
    const bool is_sure = head.is_sure;
    // If the channel passes through zero during the second symbol, its correlation splits into two
    // peaks on either side of the true offset. Offsets beside the estimate are therefore tried too.
    for (double shift : {0.6, -0.6, 1.2, -1.2}) {
        if (head.header || head.header2 || !is_sure) break;
        head = read_at(inputs, {preamble.start, preamble.offset + shift, skew_}, true);
    }
    if (!head.header && !head.header2) return head;
    skew_ = head.skew;
    if (coherence_ < kCoherent) centre_on_slopes(inputs, head);
    return head;
}

// Refines the timing and the offset from the values in `head`, and tries to decode the header.
HeadReader::Head HeadReader::read_at(const HeadInputs& inputs, Head head, bool is_clear) {
    demodulate(inputs, head);
    const float score = is_clear ? kSurePilots : pilot_score();
    head.has_pilots = score > kLikelyPilots;
    head.is_sure = score >= kSurePilots;
    if (!head.has_pilots) return head;
    weigh(head, -reach_, reach_);
    correct_offset(head);
    correct_timing(head);

    // The first path is now at delay 0, so the second pass can admit fewer early delays.
    demodulate(inputs, head);
    weigh(head, -int(config_.max_delay / 4 + 2 * bin_samples_), reach_);
    correct_offset(head);
    for (HeadChannel& channel : channels_) channel.equalize(1);
    // In fast fading the neighbouring symbols have a different channel, so the first retry uses
    // only each symbol's own pilots. Later retries also cancel the inter-carrier interference.
    const int retries = head.is_sure ? 1 + kCancellations : 1;
    for (int retry = 0; !decode(head) && retry < retries; ++retry) {
        for (HeadChannel& channel : channels_) {
            if (retry > 0) channel.cancel_interference();
            channel.equalize(0);
        }
    }
    return head;
}

// The second symbol correlates only at the right frequency offset, so offsets are tried in steps of
// half a spacing. An offset of e spacings moves the chirp's peak e delay bins earlier, which tells
// each hypothesis which delays to search.
HeadReader::Preamble HeadReader::find(const HeadInputs& inputs, int64_t peak) {
    const int range = std::max(reach_ - int(bin_samples_), config_.fft_size / 200);
    for (int a = 0; a < antennas_; ++a)
        channels_[a].load_preamble(*inputs[a].samples, peak + a * skew(), inputs[a].dc);
    const HeadChannel& first = channels_.front();
    const HeadChannel& last = channels_.back();
    float best = 0;
    int best_half = 0;
    int best_delay = 0;
    const auto consider = [&](int half) {
        if (std::abs(half) > hypotheses_ || strengths_[half + hypotheses_] >= 0) return;
        for (HeadChannel& channel : channels_) channel.try_offset(half);
        const int expected = int(std::lround(half * bin_samples_ / 2));
        float& strength = strengths_[half + hypotheses_];
        strength = 0;
        for (int delay = expected - range; delay <= expected + range; ++delay) {
            const float one = first.strength(delay);
            const float other = antennas_ > 1 ? last.strength(delay) : 0;
            strength = std::max({strength, one, other, one + other - kSumPenalty});
            if (strength > best) {
                best = strength;
                best_half = half;
                best_delay = delay;
            }
        }
    };
    std::ranges::fill(strengths_, -1.0f);
    // The previous burst's offset is likely to be right again, and then saves the full search.
    for (int half = last_half_ - 1; half <= last_half_ + 1; ++half) consider(half);
    const float certain =
        std::max(kSidelobeBound * float(config_.carriers), 2 * detection_threshold(config_));
    if (!(best_half == last_half_ && best > certain))
        for (int half = -hypotheses_; half <= hypotheses_; ++half) consider(half);
    if (best > certain) last_half_ = best_half;
    // A parabola through the best hypothesis and its neighbours refines the offset.
    const float* s = &strengths_[best_half + hypotheses_];
    const bool inside = std::abs(best_half) < hypotheses_;
    return {
        .is_worth_trying = best > trial_threshold(config_),
        .is_clear = best > detection_threshold(config_),
        .start = peak + best_delay,
        .offset = (best_half + (inside ? peak_offset(s[-1], s[0], s[1]) : 0)) / 2,
    };
}

void HeadReader::demodulate(const HeadInputs& inputs, const Head& head) {
    for (int a = 0; a < antennas_; ++a)
        channels_[a].demodulate(*inputs[a].samples, head.start + a * head.skew.samples(),
                                head.offset, symbols_, inputs[a].dc);
}

// Returns the best of each antenna's score and their sum, which is scaled to unit variance.
float HeadReader::pilot_score() {
    const float one = channels_[0].pilot_score();
    if (antennas_ == 1) return one;
    const float other = channels_[1].pilot_score();
    return std::max({one, other, (one + other) / std::numbers::sqrt2_v<float>});
}

// Sets each antenna's Wiener weights for delays in [from, to], and the antennas' combining weights.
void HeadReader::weigh(Head& head, int from, int to) {
    head.is_strong = false;
    for (HeadChannel& channel : channels_) head.is_strong |= channel.weigh_delays(from, to);
    if (antennas_ == 1) return;
    const float one = channels_[0].noise();
    const float other = channels_[1].noise();
    // An antenna with no noise at all is disconnected, and gets no weight.
    if (one > 0 && other > 0)
        head.weights = {other / (one + other), one / (one + other)};
    else
        head.weights = {one > 0 ? 1.0f : 0.0f, other > 0 ? 1.0f : 0.0f};
}

// Refines the frequency offset from the channel's mean phase rotation between consecutive symbols.
// The correction is scaled down when those symbols are poorly correlated.
void HeadReader::correct_offset(Head& head) {
    cfloat sum = 0;
    float energy = 1e-36f;
    for (int a = 0; a < antennas_; ++a) {
        const HeadChannel::Turn turn = channels_[a].turn();
        sum += head.weights[a] * turn.sum;
        energy += head.weights[a] * turn.energy;
    }
    coherence_ = std::abs(sum) / energy;
    const float weight = std::min(coherence_ / kCoherent, 1.0f);
    head.offset += weight * weight * std::arg(sum) / (2 * std::numbers::pi) * config_.fft_size /
                   symbol_period_;
}

// Moves the timing to the first path. With two antennas, it first updates their skew and merges
// their power-delay profiles.
void HeadReader::correct_timing(Head& head) {
    const int size = config_.fft_size;
    for (int a = 0; a < antennas_; ++a) channels_[a].measure_paths(paths_[a]);
    if (antennas_ > 1) {
        const int before = head.skew.samples();
        const Paths one = find_paths(config_, paths_[0]);
        const Paths other = find_paths(config_, paths_[1]);
        if (one.is_clear && other.is_clear)
            head.skew.add(std::clamp(before + other.first - one.first, -max_skew(config_),
                                     max_skew(config_)));
        const int shift = head.skew.samples() - before;
        for (auto part : {&PathProfile::all, &PathProfile::chirp})
            for (int delay = 0; delay < size; ++delay)
                (paths_[0].*part)[delay] =
                    head.weights[0] * (paths_[0].*part)[delay] +
                    head.weights[1] * (paths_[1].*part)[wrap(delay + shift, size)];
    }
    const Paths paths = find_paths(config_, paths_[0]);
    head.start += paths.first;
    head.long_echo = paths.long_echo;
}

// Refines the frequency offset from the channel's phase slope within each symbol, using the
// re-encoded header as pilots. This finds the centre of a Doppler spectrum of any width.
void HeadReader::centre_on_slopes(const HeadInputs& inputs, Head& head) {
    const auto& signs = head.header2 ? config_.format2.head_signs : config_.head_signs;
    std::array<uint8_t, kHeader2CodedBits> coded{};
    if (head.header2) coded = encode_header2(*head.header2);
    if (head.header) std::ranges::copy(encode_header(*head.header), coded.begin());
    const size_t bits = head.header2 ? kHeader2CodedBits : kHeaderCodedBits;
    size_t bit = 0;
    for (int i = 0; i < symbols_ * config_.carriers; ++i) {
        const cfloat sign = signs[i] * std::numbers::sqrt2_v<float> / 2.0f;
        sent_[i] = longest_pilots(config_)[i] + cfloat(coded[bit] ? -sign.real() : sign.real(),
                                                       coded[bit + 1] ? -sign.imag() : sign.imag());
        if (sign != cfloat(0)) bit = (bit + 2) % bits;
    }
    double moment = 0;
    double energy = 1e-36;
    for (int a = 0; a < antennas_; ++a) {
        const HeadChannel::Slope slope =
            channels_[a].slope(*inputs[a].samples, head.start + a * head.skew.samples(),
                               head.offset, inputs[a].dc, sent_.data());
        moment += head.weights[a] * slope.moment;
        energy += head.weights[a] * slope.energy;
    }
    // The energy includes the noise, so the correction shrinks as it becomes less reliable.
    head.offset += moment / energy / (2 * std::numbers::pi);
}

void HeadReader::delay_profile(const Head& head, std::span<float> profile) const {
    std::ranges::fill(profile, 0.0f);
    for (int a = 0; a < antennas_; ++a) {
        const auto own = channels_[a].profile();
        for (size_t delay = 0; delay < profile.size(); ++delay)
            profile[delay] += head.weights[a] * own[delay];
    }
}

// Descrambles the header, and sums each coded bit over its repetitions and over the antennas.
template <size_t kBits>
std::array<float, kBits> HeadReader::soft_bits(const std::vector<cfloat>& signs,
                                               const Head& head) const {
    std::array<float, kBits> soft{};
    for (int a = 0; a < antennas_; ++a) {
        const cfloat* const matched = channels_[a].matched();
        size_t bit = 0;
        for (int i = kPreambleSymbols * config_.carriers; i < symbols_ * config_.carriers; ++i) {
            if (signs[i] == cfloat(0)) continue;
            soft[bit] += head.weights[a] * matched[i].real() * signs[i].real();
            soft[bit + 1] += head.weights[a] * matched[i].imag() * signs[i].imag();
            bit = (bit + 2) % kBits;
        }
    }
    return soft;
}

// Tries to decode both header formats, beginning with that of the previous burst.
bool HeadReader::decode(Head& head) {
    for (const bool is_format2 : {was_format2_, !was_format2_}) {
        if (is_format2 && !config_.format2.head_lengths.empty())
            head.header2 =
                decode_header2(soft_bits<kHeader2CodedBits>(config_.format2.head_signs, head));
        if (!is_format2 && size_t(symbols_ * config_.carriers) == config_.head_signs.size())
            head.header = decode_header(soft_bits<kHeaderCodedBits>(config_.head_signs, head));
        if (head.header || head.header2) {
            was_format2_ = is_format2;
            return true;
        }
    }
    return false;
}

}  // namespace gr::zakotfs
