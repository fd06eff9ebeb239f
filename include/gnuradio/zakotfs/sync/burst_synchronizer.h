// SPDX-License-Identifier: GPL-3.0-or-later
//
// Burst synchronisation. A burst opens with H OFDM symbols of K subcarriers: a two-symbol preamble
// (a chirp and a pseudo-random symbol) and the header. Identifiers call these H symbols the "head".
// Slots follow, each of F frames, and a frame is one OFDM symbol.
//
// The stages, whose files are in lib/sync, are:
//  1. ChirpSearch runs a matched filter over the stream and proposes candidate positions.
//  2. HeadReader estimates a candidate's timing and carrier frequency offset (CFO), and decodes
//     its header. SpreadReader takes its place in a doubly spread channel.
//  3. CarrierTracker and TimingTracker follow the CFO and the sample clock through the burst.
//  4. SymbolReader extracts each frame's FFT window.
// The classes in lib/cleanup remove interference ahead of stages 1 and 4.
//
// Times are in samples, and frequencies are in subcarrier spacings.
#pragma once

#include <gnuradio/zakotfs/sync/burst_header.h>
#include <gnuradio/zakotfs/types.h>

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

namespace gr::zakotfs {

constexpr int kMaxAntennas = 2;

/// The structure of one burst, as its header gives it.
struct BurstShape {
    /// H, the number of symbols in the preamble and header.
    int head_symbols = 0;
    /// The number of frames after the header. The last slot may be incomplete.
    int frames = 0;
    /// The frames of a slot whose pilots are used for timing tracking.
    std::vector<int> tracking_frames;
    /// The pilots of those frames on the subcarriers, with shape (tracking frames, K).
    std::vector<cfloat> tracking_pilots;
    /// The power during the pilot's pulse over the mean power. The pulse blanker allows for it.
    float crest = 1;
};

/// The settings for burst formats 2 and 3. If `head_lengths` is empty, only format 1 is received.
struct Format2 {
    /// The possible values of H, in ascending order.
    std::vector<int> head_lengths;
    /// As in BurstConfig, for the largest H. The pilots must begin with those of format 1.
    std::vector<cfloat> head_pilots;
    std::vector<cfloat> head_signs;
    /// Interprets a header. It returns std::nullopt if the header's fields are invalid.
    std::function<std::optional<BurstShape>(const Header2&)> shape_of;
};

/// A header as SpreadHeads::read decoded it, with what its symbols showed of the channel.
struct HeaderReading {
    /// The header's 4 bytes in format 1, or else its 9 bytes. It is empty if the CRC failed.
    std::vector<uint8_t> fields;
    int first_path = 0;   ///< The delay of the first path, from the timing that was given.
    double offset = 0;    ///< The middle of the Doppler spectrum.
    float long_echo = 0;  ///< As in SlotConditions.
    /// The power at each delay from the first path. It is cyclic, and one symbol long.
    std::vector<float> delay_profile;
    std::vector<float> noises;  ///< The variance of the noise in a sample, for each antenna.
    std::optional<int> skew;    ///< How much later the second antenna's paths were, if known.
};

/// The settings for a doubly spread channel, in which a one-tap equalizer cannot read a header.
/// Offsets here are in the spacings of the preamble and header.
struct SpreadHeads {
    /// The preamble and header may have longer symbols than the slots, at the same sample rate.
    /// BurstConfig's `head_pilots` and `head_signs` then have these `carriers`.
    int fft_size = 0;
    int carriers = 0;
    double max_doppler = 0;  ///< The design Doppler shift, in those spacings.
    /// Whether the Doppler shift is low enough for the slots' cyclic prefixes to show the CFO.
    bool prefixes_show_offset = false;
    /// Decodes the first `symbols` symbols of a preamble and header. It returns std::nullopt if
    /// the header's pilots are not there, which means that the preamble was a false alarm.
    /// `samples` is (antennas, n). It begins after the chirp's prefix, on the strongest path.
    std::function<std::optional<HeaderReading>(std::span<const cfloat> samples, double offset,
                                               int symbols)>
        read;
};

/// The numerology, the search ranges, and the structure of a format-1 burst.
struct BurstConfig {
    int fft_size = 0;           ///< It must be 64 or a multiple of 128.
    int carriers = 0;           ///< K, the number of subcarriers, which are centred on DC.
    int head_prefix = 0;        ///< The cyclic prefix length of the preamble and header.
    std::vector<int> prefixes;  ///< The cyclic prefix length of each frame of a slot.
    int backoff = 0;            ///< The FFT window opens this long before the prefix ends.
    double max_delay = 0;       ///< The design delay: the longest path delay that is expected.
    double max_offset = 0;      ///< The largest CFO plus Doppler shift to search for.

    /// The preamble and the header's pilots, (H, K), with zeros at the header's data.
    std::vector<cfloat> head_pilots;
    /// The scrambling signs of the I and Q bits of the header's data, (H, K).
    std::vector<cfloat> head_signs;
    /// These two are as in BurstShape.
    std::vector<int> tracking_frames;
    std::vector<cfloat> tracking_pilots;

    int version = 0;              ///< A format-1 header must state this version.
    int layout = 0;               ///< A format-1 header must state this hash of the slot format.
    std::vector<int> slot_bytes;  ///< The transport block size of each MCS, or 0 if it is unusable.
    int check_bytes = 0;          ///< The size of the CRC that follows each packet.

    Format2 format2 = {};
    /// BurstShape::crest for format 1.
    float crest = 1;
    /// Echoes are searched for up to this delay.
    double longest_delay = 0;
    /// This replaces `backoff` in a burst that has an echo beyond `max_delay`.
    int long_backoff = 0;
    /// Two antennas must share their clocks. Their streams may be up to `head_prefix` apart.
    int antennas = 1;
    std::optional<SpreadHeads> spread = {};
};

/// The start of a burst whose header was decoded.
struct BurstStart {
    int64_t sample;  ///< The index of the burst's first sample in the stream.
    int32_t slot;    ///< The index of the burst's first slot in this call's output.
    int32_t mcs;     ///< The MCS, in format 1 only.
    int32_t length;  ///< The packet's length in bytes, in format 1 only.
    int32_t slots;   ///< The number of slots in the burst.
    float offset;    ///< The CFO.
    std::optional<Header2> header2 = {};  ///< The header, in formats 2 and 3.
};

/// Blanking is reported for this many equal parts of each FFT window.
constexpr int kBlankedParts = 64;

/// The impairments that were found in one slot at one antenna.
struct SlotConditions {
    /// The slot's index in this call's output, times the number of antennas, plus the antenna.
    int32_t slot = 0;
    /// The delay of the burst's last echo if that exceeds `max_delay`, and otherwise 0.
    float long_echo = 0;
    /// The power of the strongest narrowband interferer over the signal's, or 0 if there is none.
    float level = 0;
    /// That interferer's frequency, relative to DC.
    float frequency = 0;
    /// That interferer's bandwidth, which is 0 for a tone.
    float width = 0;
    /// The power during the blanked pulses over the signal's power.
    float pulse_level = 0;
    /// The change in the CFO correction since the burst's first slot.
    float drift = 0;
    /// The sidelobe canceller's input power over its output power between bursts, or 0.
    float nulled = 0;
    /// The variance that interference adds on each subcarrier, (K). It may be empty.
    std::vector<float> carrier_noise;
    /// The blanked share of each part of the FFT windows, (F, kBlankedParts). It may be empty.
    std::vector<float> blanked;
    /// The variance of the noise in a sample of the header, if SpreadHeads measured it, or else 0.
    float noise = 0;
};

/// Finds the bursts in a stream, and outputs the FFT windows of their slots.
///
/// The cyclic prefixes, the DC offset, the CFO and interference are removed. The drift of the
/// carrier is tracked, and so is a sample clock offset of up to +-100 ppm.
///
/// The search continues during a burst, so a new burst ends one that has lost samples. The output
/// does not depend on how the input is divided among calls. A slot is output as soon as its last
/// sample has arrived, or up to three symbols later under narrowband interference. Samples that
/// are not finite are treated as zero. An object is not thread-safe.
class BurstSynchronizer {
public:
    explicit BurstSynchronizer(const BurstConfig& config);
    ~BurstSynchronizer();

    /// The result of process(). Its spans are valid until the next call.
    struct Progress {
        /// The number of samples consumed. It is less than the number given only if `out` is full.
        size_t consumed;
        /// The number of slots written, each (antennas, F, fft_size). Zeros pad a short slot.
        size_t slots;
        std::span<const BurstStart> starts;
        /// Only the slots that had an impairment are listed.
        std::span<const SlotConditions> conditions = {};
    };
    /// Processes the next samples from one antenna.
    Progress process(std::span<const cfloat> in, std::span<cfloat> out);
    /// Processes the next samples from two antennas. Both spans must have the same length.
    Progress process(std::span<const cfloat> first, std::span<const cfloat> second,
                     std::span<cfloat> out);

    /// The number of bursts found, including those counted by headers_failed().
    int64_t bursts_detected() const;
    /// The number of definite preambles whose header failed its CRC or had invalid fields.
    int64_t headers_failed() const;

private:
    class Stream;
    std::unique_ptr<Stream> stream_;
};

}  // namespace gr::zakotfs
