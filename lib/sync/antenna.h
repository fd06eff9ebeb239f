// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "cleanup/slot_cleaner.h"
#include "sync/dc_tracker.h"

#include <deque>

namespace gr::zakotfs {

/// The synchroniser's state for one antenna: its recent samples and its interference removal.
struct Antenna {
    /// `history` is the number of raw samples to keep. `head_history` is the number of cleaned
    /// samples to keep, in which preambles are searched for.
    /// `heads` is the configuration with the numerology of the preamble and header.
    Antenna(const BurstConfig& config, const BurstConfig& heads, int history, int head_history)
        : samples(history),
          stream_cleaner(heads, head_history, config.fft_size),
          slot_cleaner(config),
          dc(float(config.carriers) / float(config.fft_size)) {}

    SampleWindow samples;
    StreamCleaner stream_cleaner;
    SlotCleaner slot_cleaner;
    DcTracker dc;
    /// The number of samples by which the current burst arrives later than at the first antenna.
    int delay = 0;
    /// The number of coming slots from which narrowband interference is to be removed.
    int dirty_slots = 0;
    /// The sample index at which the next check for narrowband interference is due.
    int64_t next_probe = 0;
};

using Antennas = std::deque<Antenna>;

}  // namespace gr::zakotfs
