// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/coding/code_blocks.h>

namespace gr::zakotfs {

struct TransportFormat {
    size_t payload_bits;
    /// The target rate, which with the size selects the base graph.
    double code_rate;
    /// The number of bits per QAM symbol: 2, 4, 6 or 8.
    unsigned qm;
    size_t symbols;
    /// The HARQ redundancy version.
    unsigned rv = 0;
};

/// The shared-channel coding of TS 38.212 7.2 for one layer: CRCs, segmentation, LDPC, rate
/// matching, bit interleaving and concatenation.
/// code_blocks.h gives the order of labels and LLRs.
///
/// An object is not thread-safe. Memory is allocated at the first use.
class TransportCodec {
public:
    using Extent = CodeBlocks::Extent;

    /// Throws std::invalid_argument if the standard does not define the format.
    explicit TransportCodec(const TransportFormat& format);

    const TransportFormat& format() const { return format_; }
    size_t blocks() const { return codec_.blocks(); }
    Extent extent(size_t block) const { return codec_.extent(block); }

    /// Whether the decoder recovers a transport block that arrives without noise.
    bool decodable() const;

    /// The payload, one bit in each byte: fill it before encoding, read it after decoding.
    std::span<uint8_t> payload();

    /// Encodes payload() into format().symbols labels.
    void encode(std::span<uint8_t> labels);

    /// Decodes all code blocks into payload() from LLRs in the order of transmission.
    /// NaN is an erasure. Returns whether all CRCs hold.
    bool decode(std::span<const float> llrs, int max_iterations);

    /// Decodes one code block into its part of payload(), and returns whether its CRC holds.
    /// If it does not, `extrinsic` (empty, or as long as `planes`) gets what the code says about
    /// each sent bit beyond that bit's own LLR, in natural units. A block that fails although
    /// nearly all its LLRs are saturated gets a second attempt with them halved.
    bool decode_block(size_t block, std::span<const Llr> planes, int max_iterations,
                      std::span<float> extrinsic = {});

    /// Whether the transport block's CRC holds, once all code blocks are decoded.
    bool payload_intact();

    /// Encodes one code block, as encode() or decode_block() left it, into its symbols' labels.
    void encode_block(size_t block, std::span<uint8_t> labels);

private:
    std::span<uint8_t> bits();
    std::span<uint8_t> segment(size_t block);

    TransportFormat format_;
    Crc crc_;
    CodeBlocks codec_;
    std::vector<uint8_t> bits_;
    std::vector<Llr> planes_;
};

}  // namespace gr::zakotfs
