// SPDX-License-Identifier: GPL-3.0-or-later
#include "cleanup/slot_cleaner.h"

#include "dsp/phasor.h"

#include <numeric>

namespace gr::zakotfs {
namespace {

// This bounds the time that one slot can take.
constexpr int kMaxTones = 12;
// A bin of the signal has an exponentially distributed power, so it exceeds 22 times its mean with
// a probability of e^-22. With 20,000 bins, that is a false alarm in one slot of 10^5.
constexpr float kSpike = 22;
// Some of a pilot comb's carriers have nearly the same pilot in every frame, and so form a spectral
// line of up to F times their power. The threshold there is raised by this multiple of that line.
constexpr float kPilotLine = 2;
// A spike is a tone if the spectrum has fallen to this share of it half a carrier away.
constexpr float kToneFall = 0.1f;
// The transmitter's LO leakage lies in one known bin, so e^-11 gives the same false-alarm rate.
constexpr float kLeak = 11;
// A bin is compared with the median of this many cells on each side, and of its own.
constexpr int kLocalCells = 4;
// A cell this far over the band's median is interference. In Rayleigh fading the signal exceeds
// 16 times its median with a probability of 2^-16.
constexpr float kBand = 16;
// This lower threshold applies where interference was also seen between bursts.
constexpr float kKnownBand = 2.5f;
// A notch is widened until the spectrum beside it is under this multiple of the median.
constexpr float kSkirt = 2;
// Interference 30 dB under the signal, summed over the band, troubles no MCS.
constexpr float kNegligible = 1e-3f;
// This floor on the share that excision keeps of a carrier keeps that carrier's noise finite.
constexpr float kLeastKept = 1e-3f;

// Returns the share of a cell's power that falls on the carrier `distance` cells away. This is
// sinc^2, averaged over the cell. Far away, it tends to 1 / (2 pi^2 distance^2).
float leakage(int distance) {
    constexpr float kOwn = 0.7737f;
    constexpr float kNext = 0.0787f;
    constexpr float kTail = 0.0507f;
    if (distance == 0) return kOwn;
    return distance == 1 ? kNext : kTail / float(distance * distance);
}

// Returns an even number of OFDM symbols that holds a slot and one more symbol on each side. It is
// 18 with the cyclic prefixes of 5G NR.
int block_symbols(const BurstConfig& c) {
    const int prefixes = std::reduce(c.prefixes.begin(), c.prefixes.end());
    return (int(c.prefixes.size()) + (prefixes + c.fft_size - 1) / c.fft_size + 3) / 2 * 2;
}

// Returns the least spike on each carrier that is taken for a tone.
std::vector<float> spike_thresholds(const BurstConfig& c) {
    std::vector<float> thresholds(c.carriers, kSpike);
    const auto pilots =
        std::span(c.tracking_pilots).first(std::min<size_t>(c.carriers, c.tracking_pilots.size()));
    const bool is_comb = 2 * std::ranges::count(pilots, cfloat(0)) > c.carriers;
    if (!is_comb) return thresholds;
    for (size_t i = 0; i < pilots.size(); ++i)
        thresholds[i] += kPilotLine * float(c.prefixes.size()) * std::norm(pilots[i]);
    return thresholds;
}

}  // namespace

SlotCleaner::SlotCleaner(const BurstConfig& config)
    : config_(config),
      spectrum_(config.fft_size, config.carriers, block_symbols(config)),
      tones_(config.fft_size / 8, spectrum_.size()),
      pulses_(config.fft_size, config.carriers, spectrum_.size()),
      work_(spectrum_.size()),
      scratch_(spectrum_.size()),
      spike_thresholds_(spike_thresholds(config)) {}

bool SlotCleaner::probe(std::span<const cfloat> samples, std::span<const float> background,
                        double offset) {
    spectrum_.analyse(samples);
    if (find_tone(offset) >= 0 || mark_bands(background)) return true;
    float weak = 0;
    for (int cell = 0; cell < config_.carriers; ++cell)
        weak += weak_interference(background, (config_.fft_size - config_.carriers) / 2 + cell);
    return weak > kNegligible * spectrum_.reference * float(config_.carriers);
}

// Returns the median power of the cells around this one, or that of the band if it is higher.
float SlotCleaner::local_reference(int cell) {
    const int first = std::clamp(cell - kLocalCells, 0, spectrum_.cells - 2 * kLocalCells - 1);
    std::copy_n(&spectrum_.cell_power[first], 2 * kLocalCells + 1, scratch_.begin());
    return std::max(median(std::span(scratch_).first(2 * kLocalCells + 1)), spectrum_.reference);
}

// Returns the bin of the strongest tone, or -1 if there is none.
int SlotCleaner::find_tone(double offset) {
    const auto& power = spectrum_.power;
    const int bins = spectrum_.bins_per_cell;
    const int half = bins / 2;
    int best = -1;
    float highest = kSpike * spectrum_.reference;
    for (int bin = half; bin < spectrum_.size() - half; ++bin) {
        if (!(power[bin] > highest) || power[bin] < power[bin + 1]) continue;
        const float beside = std::max(spectrum_.level(bin - half), spectrum_.level(bin + half));
        const long carrier =
            std::lround(double(bin - spectrum_.bin_of(offset)) / bins) + config_.carriers / 2;
        const bool is_in_band = carrier >= 0 && carrier < config_.carriers;
        const float spike = is_in_band ? spike_thresholds_[carrier] : kSpike;
        if (beside < kToneFall * power[bin] && power[bin] > spike * local_reference(bin / bins)) {
            best = bin;
            highest = power[bin];
        }
    }
    const int leak = spectrum_.bin_of(offset);
    const bool leaks = best < 0 && power[leak] > kLeak * local_reference(leak / bins);
    return leaks ? leak : best;
}

// Marks the cells that hold a modulated interferer, and returns whether there are any.
bool SlotCleaner::mark_bands(std::span<const float> background) {
    const int bins = spectrum_.bins_per_cell;
    const float reference = spectrum_.reference;
    const float skirt = kSkirt * reference;
    const double reach = config_.carriers / 2 + config_.max_offset + 1;
    bool any = false;
    for (int cell = 0; cell < spectrum_.cells; ++cell) {
        const float power = spectrum_.cell_power[cell];
        if (!(power > kKnownBand * reference)) continue;
        const bool is_outside = std::abs(cell - spectrum_.cells / 2) > reach;
        const bool is_known = weak_interference(background, cell) > reference;
        if (is_known || power > (is_outside ? kBand / 2 : kBand) * reference) {
            spectrum_.mark(cell * bins, (cell + 1) * bins, skirt);
            any = true;
        }
    }
    return any;
}

// Returns the interference that a cell had between bursts, or 0 if this slot shows it has gone.
float SlotCleaner::weak_interference(std::span<const float> background, int cell) const {
    if (background.empty()) return 0;
    return spectrum_.cell_power[cell] > background[cell] / 4 ? background[cell] : 0;
}

std::span<const cfloat> SlotCleaner::remove_narrowband(std::span<const cfloat> samples,
                                                       std::span<const float> background,
                                                       double offset, float crest,
                                                       SlotConditions& conditions) {
    const int size = config_.fft_size;
    const std::span block(work_.data(), samples.size());
    const auto slot = block.subspan(size, block.size() - 2 * size);
    std::copy_n(samples.data(), samples.size(), block.data());
    // Strong pulses go first. They would otherwise be taken for bands, and excision would smear
    // them.
    conditions.pulse_level = std::max(conditions.pulse_level, pulses_.detect(block, crest));
    const bool has_pulses = conditions.pulse_level > 0;
    if (has_pulses) {
        pulses_.blank(block, 0);
        pulses_.remember(size);
    }
    spectrum_.analyse(block);
    if (!(spectrum_.reference > 0)) return slot;
    background_.assign(background.begin(), background.end());
    const ToneCanceller::Tone tone = cancel_tones(block, offset, has_pulses);
    if (tone.power > 0) {
        conditions.level = tone.power / (spectrum_.reference * float(config_.carriers));
        conditions.frequency = float(tone.frequency * size);
    }
    const bool has_bands = mark_bands(background_);
    find_strongest_band(conditions);
    describe_carrier_noise(offset, conditions);
    // The median is under the mean in a frequency-selective channel, and would inflate the level.
    if (conditions.level > 0) conditions.level *= spectrum_.reference / mean_in_band(offset);
    if (has_bands) spectrum_.excise(size, slot);
    // The pulses were measured over the signal and the narrowband interferer together.
    conditions.pulse_level *= 1 + conditions.level;
    return slot;
}

// Cancels tones one by one, and returns the strongest. Its power is 0 if there was none.
ToneCanceller::Tone SlotCleaner::cancel_tones(std::span<cfloat> block, double offset,
                                              bool has_pulses) {
    const int size = config_.fft_size;
    ToneCanceller::Tone strongest{0, 0};
    for (int count = 0; count < kMaxTones; ++count) {
        const int bin = find_tone(offset);
        if (bin < 0) break;
        const int cell = bin / spectrum_.bins_per_cell;
        const float density = local_reference(cell) * float(size);
        const auto tone = tones_.cancel(block, spectrum_.frequency(bin), density);
        if (has_pulses) pulses_.blank(block, 0);
        spectrum_.analyse(block);
        if (tone.power > strongest.power) strongest = tone;
        // The background was measured in shorter blocks, where the tone's main lobe is three cells.
        if (!background_.empty())
            std::fill(background_.begin() + std::max(cell - 1, 0),
                      background_.begin() + std::min(cell + 2, size), 0.0f);
    }
    return strongest;
}

int SlotCleaner::lowest_cell(double offset) const {
    return (config_.fft_size - config_.carriers) / 2 + int(std::lround(offset));
}

// Returns the mean power of the signal's cells, without the bins that are marked.
float SlotCleaner::mean_in_band(double offset) const {
    const int first = std::max(lowest_cell(offset), 0);
    const int end = std::min(lowest_cell(offset) + config_.carriers, config_.fft_size);
    float power = 0;
    float cells = 0;
    for (int cell = first; cell < end; ++cell) {
        power += spectrum_.unmarked(cell);
        cells += 1 - spectrum_.marked_share(cell);
    }
    return power > 0 ? power / cells : spectrum_.reference;
}

// A band is consecutive cells with interference. It is reported if it is stronger than any tone.
void SlotCleaner::find_strongest_band(SlotConditions& out) const {
    const int size = config_.fft_size;
    const float signal = spectrum_.reference * float(config_.carriers);
    float energy = 0;
    float moment = 0;
    int first = 0;
    for (int cell = 0; cell <= size; ++cell) {
        const bool is_marked = cell < size && spectrum_.marked_share(cell) > 0;
        const float weak = cell < size ? weak_interference(background_, cell) : 0;
        if (is_marked || weak > 0) {
            const float excess =
                is_marked ? std::max(spectrum_.cell_power[cell] - spectrum_.reference, 0.0f) : weak;
            energy += excess;
            moment += excess * float(cell);
            continue;
        }
        if (energy > out.level * signal) {
            out.level = energy / signal;
            out.frequency = moment / energy - float(size / 2);
            out.width = float(cell - first);
        }
        energy = 0;
        moment = 0;
        first = cell + 1;
    }
}

// Excision removes the signal together with the interferer, as if noise of the signal's own density
// had been added there. That noise reaches the other carriers through the FFT's sidelobes, as does
// any interference that was too weak to excise.
void SlotCleaner::describe_carrier_noise(double offset, SlotConditions& out) {
    const int count = config_.carriers;
    const int lowest = lowest_cell(offset);
    const float reference = spectrum_.reference;
    const auto lost = std::span(scratch_).first(count);
    const auto added = std::span(scratch_).subspan(count, count);
    std::fill_n(scratch_.begin(), 2 * count, 0.0f);
    for (int cell = 0; cell < config_.fft_size; ++cell) {
        const float share = spectrum_.marked_share(cell);
        const float weak = (1 - share) * weak_interference(background_, cell);
        const float taken = cell >= lowest && cell < lowest + count ? share : 0;
        if (taken == 0 && weak == 0) continue;
        for (int i = 0; i < count; ++i) {
            const float part = leakage(std::abs(lowest + i - cell));
            lost[i] += taken * part;
            added[i] += weak * part;
        }
    }
    float total = 0;
    for (int i = 0; i < count; ++i) total += lost[i] * reference + added[i];
    if (!(total > kNegligible * reference * float(count))) {
        if (out.level < kNegligible) out.level = 0;
        return;
    }
    out.carrier_noise.resize(count);
    for (int i = 0; i < count; ++i) {
        const float kept = std::max(1 - lost[i], kLeastKept);
        out.carrier_noise[i] = (lost[i] * reference / kept + added[i]) / kept;
    }
}

std::span<const cfloat> SlotCleaner::blank_pulses(std::span<const cfloat> slot, int frames,
                                                  int backoff, float crest, cfloat dc,
                                                  SlotConditions& conditions) {
    const int size = config_.fft_size;
    const float level = pulses_.detect(slot, crest);
    conditions.pulse_level = std::max(conditions.pulse_level, level);
    const bool had_pulses = pulses_.recall();
    if (!(level > 0) && !had_pulses) return slot;

    const std::span kept(work_.data() + size, slot.size());
    if (kept.data() != slot.data()) std::copy_n(slot.data(), slot.size(), kept.data());
    pulses_.blank(kept, dc);
    conditions.blanked.assign(config_.prefixes.size() * kBlankedParts, 0);
    const float share_per_sample = float(kBlankedParts) / float(size);
    int start = -backoff;
    for (int frame = 0; frame < frames; ++frame) {
        start += config_.prefixes[frame];
        float* const parts = &conditions.blanked[frame * kBlankedParts];
        for (int n = 0; n < size; ++n)
            if (pulses_.is_hit(start + n)) parts[n * kBlankedParts / size] += share_per_sample;
        start += size;
    }
    return kept;
}

}  // namespace gr::zakotfs
