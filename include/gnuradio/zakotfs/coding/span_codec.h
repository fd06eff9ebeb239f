// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/coding/code_blocks.h>
#include <gnuradio/zakotfs/coding/qam.h>

namespace gr::zakotfs {

/// The dimensions of one span, a group of slots that shares a set of code blocks.
struct SpanFormat {
    int base_graph;        ///< The LDPC base graph, 1 or 2.
    size_t blocks;         ///< The number of code blocks.
    size_t message_bytes;  ///< The size of each code block, without its CRC.
    unsigned qm;           ///< The number of bits per QAM symbol.
    size_t symbols;        ///< The number of QAM symbols in the span.
    unsigned rv;           ///< The HARQ redundancy version.
};

/// Encodes and decodes one span of burst format 2. Each code block has a CRC-24B, and is
/// interleaved over all of the span's symbols, as docs/burst-format.md specifies. An object is not
/// thread-safe.
class SpanCodec {
public:
    /// The state of a code block.
    enum Status : uint8_t {
        kFailed,
        kDecoded,
        kFedBack,  ///< It is decoded, and its symbols have already been written to `means`.
    };

    /// What `decode` does with the remaining code blocks once one has failed. A failure takes
    /// several times as long as a success, and a span's code blocks tend to fail together.
    enum AfterFailure {
        kDecodeRest,
        kStoreRest,  ///< Their LLRs go into `soft` undecoded, and wait for a retransmission.
        kStop,       ///< They are left, and `soft` is invalid. The caller will decode again.
    };

    /// The state of a span's decoding, which is kept across turbo passes and HARQ retransmissions.
    struct Progress {
        /// The Status of each code block. Those that are decoded are not tried again.
        std::span<uint8_t> status;
        /// The decoded messages, (blocks, message_bytes).
        std::span<uint8_t> messages;
        /// The soft buffers of earlier transmissions, (blocks, soft_bits()). It may be empty.
        std::span<const Llr> earlier;
        /// For each failed code block, this receives `earlier` plus this transmission's LLRs.
        std::span<Llr> soft;
    };

    /// Throws std::invalid_argument if there is no such code.
    explicit SpanCodec(const SpanFormat& format);

    size_t soft_bits() const { return codec_.soft_bits(); }

    /// `messages` is (blocks, message_bytes), most significant bit first.
    void encode(std::span<const uint8_t> messages, uint32_t c_init, std::span<cfloat> out);

    /// Returns whether all code blocks are now decoded. If not, and unless they are empty, `means`
    /// and `variances` get the a-posteriori mean and variance of each sent symbol. Those are
    /// valid only with kDecodeRest.
    bool decode(Observations received, uint32_t c_init, int max_iterations,
                const Progress& progress, std::span<cfloat> means, std::span<float> variances,
                AfterFailure after_failure);

private:
    void scramble(uint32_t c_init);
    /// Leaves a block's symbols in symbols_.
    void map_block(size_t block, std::span<const uint8_t> message);
    /// Calls visit(i, place) for the i-th symbol of a block, and its place in the span.
    template <class Visit>
    void each_symbol(size_t block, Visit visit) const;

    SpanFormat format_;
    CodeBlocks codec_;
    size_t stride_;
    std::vector<uint8_t> scrambling_;
    std::vector<uint8_t> labels_;
    std::vector<Llr> planes_;
    std::vector<cfloat> symbols_;
    std::vector<cfloat> means_;
    std::vector<float> noise_;
    std::vector<float> variances_;
    std::vector<float> extrinsic_;
};

}  // namespace gr::zakotfs
