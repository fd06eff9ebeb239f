// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/burst_detector.h"

#include "sync/head_reader.h"
#include "sync/spread_reader.h"

namespace gr::zakotfs {

BurstDetector::BurstDetector(const BurstConfig& config)
    : config_(config), delay_profile_(config.fft_size) {
    if (config.spread)
        reader_ = std::make_unique<SpreadReader>(config);
    else
        reader_ = std::make_unique<HeadReader>(config);
    for (int a = 0; a < config.antennas; ++a) searches_.emplace_back(config);
    lengths_.push_back(int(config.head_pilots.size()) / config.carriers);
    for (int length : config.format2.head_lengths)
        if (length > lengths_.back()) lengths_.push_back(length);
    candidates_.reserve(64);
}

// Returns the sample index that the stream must reach before this candidate can be examined.
int64_t BurstDetector::due(const Candidate& candidate) const {
    return candidate.peak + span(lengths_[candidate.stage]) + config_.fft_size;
}

// Adds a candidate, unless the other antenna has already proposed one within a delay bin of it.
void BurstDetector::propose(int64_t peak, int antenna) {
    const auto is_same = [&](const Candidate& c) {
        return c.antenna != antenna &&
               std::abs(c.peak - peak) * config_.carriers <= config_.fft_size;
    };
    if (peak < found_until_ || std::ranges::any_of(candidates_, is_same)) return;
    candidates_.insert(std::ranges::upper_bound(candidates_, peak, {}, &Candidate::peak),
                       {peak, antenna});
}

bool BurstDetector::advance(Antennas& antennas, BurstStart& burst, BurstShape& shape) {
    int64_t end = INT64_MAX;
    for (int a = 0; a < config_.antennas; ++a) {
        const SampleWindow& samples = antennas[a].stream_cleaner.samples();
        while (const auto peak = searches_[a].next(samples))
            propose(*peak - a * reader_->skew(), a);
        end = std::min(end, samples.end());
    }
    bool found = false;
    for (auto candidate = candidates_.begin(); candidate != candidates_.end();) {
        if (due(*candidate) > end) {
            ++candidate;
            continue;
        }
        const Outcome outcome = examine(*candidate, antennas, burst, shape);
        if (outcome == kRejected || outcome == kIgnored) {
            if (outcome == kRejected) reject(*candidate);
            candidate = candidates_.erase(candidate);
        } else if (outcome == kBurst) {
            const int64_t peak = candidate->peak;
            const int64_t symbol = config_.fft_size;
            // This burst has cut off any earlier candidates that were waiting for a longer header.
            for (auto earlier = candidates_.begin(); earlier->peak + symbol <= peak; ++earlier)
                reject(*earlier);
            ++detected;
            found = true;
            found_until_ = peak + symbol;
            std::erase_if(candidates_, [&](const Candidate& c) { return c.peak < found_until_; });
            candidate = candidates_.begin();
        }
    }
    return found;
}

BurstDetector::Outcome BurstDetector::examine(Candidate& candidate, Antennas& antennas,
                                              BurstStart& burst, BurstShape& shape) {
    const int symbols = lengths_[candidate.stage];
    // The DC trackers are updated in a copy, so that a false alarm does not change them.
    std::array updated{antennas.front().dc, antennas.back().dc};
    HeadInputs inputs;
    for (int a = 0; a < config_.antennas; ++a) {
        const SampleWindow& samples = antennas[a].stream_cleaner.samples();
        inputs[a] = {&samples, updated[a].update(samples.at(candidate.peak, span(symbols)))};
    }
    if (candidate.stage == 0) candidate.preamble = reader_->find(inputs, candidate.peak);
    if (!candidate.preamble.is_worth_trying) return kRejected;
    if (config_.spread && candidate.stage == 0) {
        // Each path has a peak of its own, and reading the same header again would only take time.
        if (std::abs(candidate.preamble.start - last_tried_) <= config_.head_prefix)
            return kIgnored;
        last_tried_ = candidate.preamble.start;
    }
    const SecondStage::Head head = reader_->read(inputs, candidate.preamble, symbols);
    // The end of a burst can look like a clear preamble that is spread in Doppler.
    if (!head.has_pilots) return config_.spread ? kIgnored : kRejected;
    if (!head.header && !head.header2) {
        // The header did not decode at this length, but it may be a longer one.
        if (candidate.stage + 1 >= lengths_.size()) return kRejected;
        ++candidate.stage;
        return kUndecided;
    }
    if (!accept(head, burst, shape)) return kRejected;
    for (int a = 0; a < config_.antennas; ++a) antennas[a].dc = updated[a];
    head_ = head;
    reader_->delay_profile(head, delay_profile_);
    return kBurst;
}

// Validates a decoded header. If it is valid, this fills `burst` and `shape` and returns true.
bool BurstDetector::accept(const SecondStage::Head& head, BurstStart& burst,
                           BurstShape& shape) const {
    const int frames = int(config_.prefixes.size());
    BurstStart start{head.start - config_.head_prefix, 0, 0, 0, 0, float(head.offset)};
    if (head.header2) {
        auto stated = config_.format2.shape_of(*head.header2);
        if (!stated) return false;
        shape = std::move(*stated);
        start.header2 = head.header2;
    } else {
        const BurstHeader& h = *head.header;
        const int bytes = h.mcs < int(config_.slot_bytes.size()) ? config_.slot_bytes[h.mcs] : 0;
        if (h.version != config_.version || h.layout != config_.layout || !h.length || bytes <= 0)
            return false;
        start.mcs = h.mcs;
        start.length = h.length;
        shape.head_symbols = lengths_[0];
        shape.frames = (h.length + config_.check_bytes + bytes - 1) / bytes * frames;
        shape.crest = config_.crest;
        shape.tracking_frames = config_.tracking_frames;
        shape.tracking_pilots = config_.tracking_pilots;
    }
    start.slots = (shape.frames + frames - 1) / frames;
    burst = start;
    return true;
}

// Counts a failed header, if the preamble was definite and has not been counted already.
void BurstDetector::reject(const Candidate& candidate) {
    if (!candidate.preamble.is_clear || candidate.peak < failed_until_) return;
    ++detected;
    ++failed;
    failed_until_ = candidate.peak + config_.fft_size;
}

}  // namespace gr::zakotfs
