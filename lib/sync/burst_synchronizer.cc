// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

#include "check.h"
#include "cleanup/sidelobe_canceller.h"
#include "sync/burst_detector.h"
#include "sync/carrier_tracker.h"
#include "sync/timing_tracker.h"

#include <numeric>

namespace gr::zakotfs {
namespace {

// While no interference is known, one slot in this many is checked for it. That costs 1% of the
// receiver's time.
constexpr int kProbeSlots = 16;
// Interference removal stays on for this many slots after the last one that had interference.
constexpr int kHoldSlots = 4;

void check_tracking(const BurstConfig& c, const std::vector<int>& frames, size_t pilots) {
    require_size("tracking_pilots", pilots, frames.size() * c.carriers);
    for (int frame : frames)
        require(frame >= 0 && frame < int(c.prefixes.size()), "no such tracking frame");
}

// Returns the configuration with the numerology of the preamble and header.
BurstConfig for_heads(const BurstConfig& config) {
    BurstConfig heads = config;
    if (config.spread) {
        heads.fft_size = config.spread->fft_size;
        heads.carriers = config.spread->carriers;
        heads.max_offset =
            std::min(config.max_offset * heads.fft_size / config.fft_size, heads.carriers / 4.0);
    }
    return heads;
}

void check_numerology(const BurstConfig& c, int least_carriers) {
    require(c.fft_size == 64 || (c.fft_size > 0 && c.fft_size % 128 == 0),
            "fft_size must be 64 or a multiple of 128");
    require(c.carriers >= least_carriers && c.carriers % 2 == 0 && c.carriers <= c.fft_size,
            "carriers must be even, at most fft_size, and at least 24 in the preamble");
    require(c.max_offset >= 0 && c.max_offset <= c.carriers / 4.0, "max_offset is out of range");
}

const BurstConfig& checked(const BurstConfig& c) {
    check_numerology(c, 12);
    const BurstConfig heads = for_heads(c);
    check_numerology(heads, 24);
    if (c.spread)
        require(c.spread->read && heads.fft_size >= c.fft_size && c.spread->max_doppler >= 0 &&
                    c.spread->max_doppler <= heads.carriers,
                "spread needs read, symbols at least as long as the slots', and a valid Doppler");
    const double longest = std::min(heads.fft_size / 4.0, c.fft_size / 2.0);
    require(c.max_delay >= 0 && c.max_delay <= longest, "max_delay is out of range");
    require(c.longest_delay <= longest && c.long_backoff >= 0 && c.long_backoff <= c.backoff,
            "longest_delay or long_backoff is out of range");
    require(c.antennas == 1 || c.antennas == kMaxAntennas, "there are 1 or 2 antennas");
    require(c.prefixes.size() >= 12 && c.prefixes.size() <= 16, "a slot has 12 to 16 frames");
    for (int prefix : {c.head_prefix, std::ranges::min(c.prefixes), std::ranges::max(c.prefixes)})
        require(c.backoff >= 0 && c.backoff <= prefix && prefix <= c.fft_size / 2,
                "each prefix must be from backoff to half of fft_size");
    const size_t symbols = require_multiple("head_pilots", c.head_pilots.size(), heads.carriers);
    require(symbols >= 3 && symbols <= c.prefixes.size(),
            "the preamble and header must be from 3 symbols to one slot long");
    require_size("head_signs", c.head_signs.size(), c.head_pilots.size());
    check_tracking(c, c.tracking_frames, c.tracking_pilots.size());
    if (const Format2& f = c.format2; !f.head_lengths.empty()) {
        require(std::ranges::is_sorted(f.head_lengths) && f.head_lengths[0] >= int(symbols) &&
                    f.head_lengths.back() <= 64 && f.shape_of,
                "format 2 needs shape_of, and head_lengths ascending from format 1's length to 64");
        require_size("format 2's pilots", f.head_pilots.size(),
                     f.head_lengths.back() * heads.carriers);
        require_size("format 2's signs", f.head_signs.size(), f.head_pilots.size());
    }
    return c;
}

// Returns the length in samples of the longest preamble and header.
int longest_head(const BurstConfig& c) {
    const size_t points = std::max(c.head_pilots.size(), c.format2.head_pilots.size());
    return int(points) / c.carriers * (c.fft_size + c.head_prefix);
}

}  // namespace

// The input is consumed in pieces that end at the next decision point, which is the end of either a
// symbol of the cleaned stream or a slot. Decisions are therefore made in the same order however
// the caller divides the stream.
class BurstSynchronizer::Stream {
public:
    explicit Stream(const BurstConfig& config)
        : config_(checked(config)),
          heads_(for_heads(config)),
          slot_values_(config.prefixes.size() * config.fft_size),
          carrier_(config_),
          symbols_(config_),
          detector_(heads_),
          timing_(config_, symbols_, frame_samples(int(config.prefixes.size()))) {
        // A header is decoded up to 10 symbols after it ends, when the first slot may already be
        // complete. The histories must reach back that far.
        const int64_t head = longest_head(heads_);
        const int64_t slot = frame_samples(int(config.prefixes.size()));
        for (int a = 0; a < config.antennas; ++a)
            antennas_.emplace_back(config_, heads_, history(std::max(head, slot)), history(head));
        if (config.antennas > 1) canceller_.emplace(heads_, history(0));
        starts_.reserve(256);
    }

    Progress process(std::span<const cfloat> in, std::span<const cfloat> second,
                     std::span<cfloat> out) {
        require_size("the second antenna's samples", second.size(), canceller_ ? in.size() : 0);
        starts_.clear();
        conditions_.clear();
        const size_t values = antennas_.size() * slot_values_;
        size_t consumed = 0;
        size_t slots = 0;
        while ((slots + 1) * values <= out.size()) {
            const int64_t to_slot = samples_to_slot();
            if (to_slot <= 0) {
                if (!probe_for_interference()) {
                    cut_slot(int32_t(slots), &out[slots * values]);
                    ++slots;
                }
                continue;
            }
            if (consumed == in.size()) break;
            const int64_t wanted = std::max<int64_t>(std::min(samples_to_search(), to_slot), 0);
            const size_t piece = std::min<size_t>(wanted, in.size() - consumed);
            antennas_[0].samples.append(in.subspan(consumed, piece));
            if (canceller_)
                canceller_->process(antennas_[0].samples, second.subspan(consumed, piece),
                                    antennas_[1].samples);
            consumed += piece;
            if (samples_to_search() > 0) continue;
            for (Antenna& a : antennas_) a.stream_cleaner.advance(a.samples, a.dc.offset());
            if (detector_.advance(antennas_, burst_, shape_)) open_burst();
        }
        return {consumed, slots, starts_, conditions_};
    }

    const BurstDetector& detector() const { return detector_; }

private:
    // Returns the length in samples of `frames` frames, counted from the start of a slot.
    int64_t frame_samples(int frames) const {
        const auto& prefixes = config_.prefixes;
        const int64_t slot = std::reduce(prefixes.begin(), prefixes.end());
        return int64_t{frames} * config_.fft_size + frames / int(prefixes.size()) * slot +
               std::reduce(prefixes.begin(), prefixes.begin() + frames % prefixes.size());
    }

    // Returns the even number of samples to keep so that `samples` can still be read after the
    // detector's latency. A second antenna's cleaner may lag the first's by two more symbols.
    int history(int64_t samples) const {
        return int(samples + (9 + 3 * config_.antennas) * heads_.fft_size) / 2 * 2;
    }

    int slot_frames() const { return std::min(frames_left_, int(config_.prefixes.size())); }
    int64_t slot_length() const { return frame_samples(slot_frames()) - backoff_; }

    // Returns how many more samples must arrive before the next slot can be output. Removing
    // narrowband interference needs one extra symbol after the slot.
    int64_t samples_to_slot() const {
        if (!frames_left_) return INT64_MAX;
        int64_t most = INT64_MIN;
        for (const Antenna& a : antennas_) {
            const int lookahead = a.dirty_slots ? config_.fft_size : 0;
            most = std::max(most, a.delay + lookahead - a.samples.end());
        }
        return slot_start_ + slot_length() + most;
    }

    // Returns how many more samples must arrive before the preamble search can advance.
    int64_t samples_to_search() const {
        int64_t least = INT64_MAX;
        for (const Antenna& a : antennas_)
            least = std::min(least, a.stream_cleaner.due() - a.samples.end());
        return least;
    }

    // Checks the next slot for narrowband interference, if a check is due. Returns true if it finds
    // new interference, in which case the slot must wait for the extra symbol.
    bool probe_for_interference() {
        bool any = false;
        for (Antenna& a : antennas_) {
            if (a.dirty_slots || (slot_start_ < a.next_probe && !a.stream_cleaner.is_engaged()))
                continue;
            a.next_probe = slot_start_ + kProbeSlots * int64_t(slot_values_);
            const auto slot = a.samples.at(slot_start_ + a.delay, slot_length());
            if (slot.size() >= size_t(2 * config_.fft_size) &&
                a.slot_cleaner.probe(slot, a.stream_cleaner.background(), carrier_.offset())) {
                a.dirty_slots = kHoldSlots;
                any = true;
            }
        }
        return any;
    }

    // Starts to receive the burst that the detector has just described in burst_ and shape_.
    void open_burst() {
        check_tracking(config_, shape_.tracking_frames, shape_.tracking_pilots.size());
        require(shape_.frames > 0 && shape_.head_symbols >= 3 && shape_.head_symbols <= 64,
                "a burst needs 3 to 64 symbols of preamble and header, and at least one frame");
        frames_left_ = shape_.frames;
        slot_start_ = burst_.sample + shape_.head_symbols * (heads_.fft_size + config_.head_prefix);
        burst_.offset *= float(config_.fft_size) / float(heads_.fft_size);
        // The next preamble is expected from one symbol before this burst's nominal end, or earlier
        // still if the sample clocks differ.
        const auto length =
            int64_t((1 - 2 * kMaxClockOffset) * double(frame_samples(frames_left_)));
        detector_.expect_end(slot_start_ + length - heads_.fft_size);
        const SecondStage::Head& head = detector_.head();
        const int64_t end = slot_start_ + frame_samples(frames_left_);
        for (Antenna& a : antennas_) a.stream_cleaner.note_burst(burst_.sample, end);
        if (canceller_) {
            antennas_[1].delay = head.skew.samples();
            canceller_->note_burst(burst_.sample, end + std::max(head.skew.samples(), 0));
        }
        timing_.restart(detector_.delay_profile(), head.weights);
        backoff_ = head.long_echo ? config_.long_backoff : config_.backoff;
        carrier_.restart(burst_.offset, head.is_strong);
    }

    // Returns one antenna's current slot without narrowband interference or pulses.
    std::span<const cfloat> cleaned_slot(Antenna& a, SlotConditions& found) {
        const int size = config_.fft_size;
        auto slot = a.samples.at(slot_start_ + a.delay, slot_length());
        if (a.dirty_slots) {
            slot = a.slot_cleaner.remove_narrowband(
                a.samples.at(slot_start_ + a.delay - size, slot.size() + 2 * size),
                a.stream_cleaner.background(), carrier_.offset(), shape_.crest, found);
            a.dirty_slots = found.level > 0 ? kHoldSlots : a.dirty_slots - 1;
            if (found.level > 0) a.stream_cleaner.engage();
        }
        return a.slot_cleaner.blank_pulses(slot, slot_frames(), backoff_, shape_.crest,
                                           a.dc.offset(), found);
    }

    // Outputs the current slot for all antennas, and updates the carrier and timing trackers.
    void cut_slot(int32_t index, cfloat* out) {
        const int antennas = config_.antennas;
        std::array<SlotConditions, kMaxAntennas> conditions;
        std::array<CarrierTracker::Input, kMaxAntennas> slots;
        for (int a = 0; a < antennas; ++a) {
            const auto slot = cleaned_slot(antennas_[a], conditions[a]);
            slots[a] = {slot, antennas_[a].dc.update(slot)};
        }
        if (carrier_.update(std::span(slots).first(antennas), slot_frames(), backoff_))
            symbols_.tune(carrier_.offset(), burst_.sample);
        if (frames_left_ == shape_.frames) {
            burst_.slot = index;
            burst_.offset = float(carrier_.offset());
            starts_.push_back(burst_);
        }
        for (int a = 0; a < antennas; ++a) {
            SlotConditions& found = conditions[a];
            found.slot = index * antennas + a;
            found.long_echo = detector_.head().long_echo;
            found.drift = float(carrier_.offset()) - burst_.offset;
            found.nulled = a ? canceller_->depth() : 0;
            found.noise = detector_.head().noises[a];
            if (found.noise > 0 || found.long_echo > 0 || found.level > 0 || found.drift != 0 ||
                found.nulled > 0 || !found.blanked.empty())
                conditions_.push_back(std::move(found));
            cut_frames(slots[a], out + a * slot_values_);
        }
        slot_start_ += frame_samples(slot_frames());
        frames_left_ -= slot_frames();
        if (frames_left_) slot_start_ += timing_.step(out, shape_);
    }

    // Writes the FFT windows of one antenna's slot, and zeros for the frames that it lacks.
    void cut_frames(const CarrierTracker::Input& slot, cfloat* out) const {
        cfloat* frame = out;
        int64_t body = 0;
        for (int prefix : std::span(config_.prefixes).first(slot_frames())) {
            body += prefix;
            symbols_.cut(&slot.samples[body - backoff_], slot_start_ + body, backoff_, slot.dc,
                         frame);
            body += config_.fft_size;
            frame += config_.fft_size;
        }
        std::fill(frame, out + slot_values_, 0);
    }

    const BurstConfig config_;
    const BurstConfig heads_;
    const size_t slot_values_;
    Antennas antennas_;
    std::optional<SidelobeCanceller> canceller_;
    CarrierTracker carrier_;
    SymbolReader symbols_;
    BurstDetector detector_;
    TimingTracker timing_;
    int64_t slot_start_ = 0;
    int frames_left_ = 0;
    int backoff_ = 0;
    BurstStart burst_{};
    BurstShape shape_;
    std::vector<BurstStart> starts_;
    std::vector<SlotConditions> conditions_;
};

BurstSynchronizer::BurstSynchronizer(const BurstConfig& config)
    : stream_(std::make_unique<Stream>(config)) {}

BurstSynchronizer::~BurstSynchronizer() = default;

BurstSynchronizer::Progress BurstSynchronizer::process(std::span<const cfloat> in,
                                                       std::span<cfloat> out) {
    return stream_->process(in, {}, out);
}

BurstSynchronizer::Progress BurstSynchronizer::process(std::span<const cfloat> first,
                                                       std::span<const cfloat> second,
                                                       std::span<cfloat> out) {
    return stream_->process(first, second, out);
}

int64_t BurstSynchronizer::bursts_detected() const { return stream_->detector().detected; }

int64_t BurstSynchronizer::headers_failed() const { return stream_->detector().failed; }

}  // namespace gr::zakotfs
