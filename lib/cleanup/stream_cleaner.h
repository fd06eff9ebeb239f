// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

#include "cleanup/block_spectrum.h"
#include "cleanup/pulse_detector.h"
#include "sync/sample_window.h"

namespace gr::zakotfs {

/// Removes narrowband interference and short pulses from the stream that preambles are sought in.
///
/// The preamble and the header have processing gain to spare, so this excises anything that stands
/// over the band's median. While nothing does, it only takes a spectrum between bursts now and
/// then, and its output lags by one OFDM symbol. Those spectra also give the *background*: the
/// interference that is present when no burst is.
class StreamCleaner {
public:
    /// The output keeps its last `history` samples.
    /// `config` has the numerology of the preamble and header, and `slot_cells` is the FFT size of
    /// the slots, for which background() is given.
    StreamCleaner(const BurstConfig& config, int history, int slot_cells);

    /// Returns the length that the raw stream must reach before advance() can do more.
    int64_t due() const;
    /// Cleans as much of `raw` as it can. Blanked samples are set to `dc`.
    void advance(const SampleWindow& raw, cfloat dc);

    /// Returns the cleaned stream.
    const SampleWindow& samples() const { return clean_; }

    /// Keeps the samples `first` to `end`, which hold a burst, out of the background.
    void note_burst(int64_t first, int64_t end);
    /// Starts excision, for interference that was found in a burst's slots.
    void engage() { blocks_left_ = kHoldBlocks; }
    bool is_engaged() const { return blocks_left_ > 0 || unsure_blocks_left_ > 0; }

    /// Returns each cell's interference power between bursts. It is empty if no cell has any.
    std::span<const float> background() const {
        return has_background_ ? std::span(slot_background_) : std::span<const float>();
    }

private:
    void monitor(const SampleWindow& raw);
    void learn_background();
    void regrid_background();
    void excise(const SampleWindow& raw);
    void append(std::span<const cfloat> symbol, cfloat dc);
    void blank_pulses(cfloat dc);

    /// Excision continues for this many blocks of two OFDM symbols after it last found anything.
    /// That is 4.3 ms at a spacing of 15 kHz.
    static constexpr int kHoldBlocks = 32;
    const int size_;     ///< The FFT size.
    const int run_;      ///< The number of samples in a run.
    const int runs_;     ///< The number of runs in an OFDM symbol.
    const float reach_;  ///< A burst can occupy this many cells on each side of DC.
    SampleWindow clean_;
    BlockSpectrum spectrum_;
    Aligned<cfloat> block_;
    std::vector<Level> levels_;  ///< The powers of the runs of the last three OFDM symbols.
    std::vector<float> scratch_;
    std::vector<float> idle_;     ///< The latest spectrum, until it is known to hold no burst.
    std::vector<float> average_;  ///< The running mean of log2 of those spectra.
    std::vector<float> background_;
    int64_t done_ = 0;       ///< The number of samples cleaned.
    int64_t next_look_ = 0;  ///< The next spectrum is taken when the stream has this length.
    int64_t idle_end_ = -1;  ///< The end of the samples of `idle_`, or -1 if none is waiting.
    int blocks_left_ = 0;
    /// The same count for excised blocks that may yet turn out to be the start of a burst.
    int unsure_blocks_left_ = 0;
    int64_t first_excised_ = 0;  ///< The first sample of the first of those blocks.
    int64_t burst_end_ = 0;      ///< The end of the last burst that was found.
    int averaged_ = 0;
    bool has_background_ = false;
    std::vector<float> slot_background_;
    const float pulse_threshold_;
};

}  // namespace gr::zakotfs
