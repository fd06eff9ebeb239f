// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/coding/ldpc_decoder.h>
#include <gnuradio/zakotfs/coding/rate_matcher.h>

namespace gr::zakotfs {

/// The default limit on LDPC iterations. More iterations gain almost nothing.
constexpr int kDefaultMaxIterations = 40;

/// LDPC coding, rate matching and bit interleaving (TS 38.212 5.3.2 and 5.4.2) of equal code
/// blocks that share some QAM symbols.
///
/// Coded bits are output as "labels", one byte for each QAM symbol, whose bit i is the symbol's
/// i-th bit. LLRs are input as "planes": the first bits of all symbols of a code block, then their
/// second bits, and so on. That is the order before the interleaver, so the receiver does not need
/// to deinterleave.
///
/// An object is not thread-safe. Memory is allocated at the first use.
class CodeBlocks {
public:
    /// The symbols that carry one code block.
    struct Extent {
        size_t first;
        size_t count;
    };

    /// Each message ends with `crc`. `rv` is the redundancy version.
    CodeBlocks(LdpcCode code, Crc crc, size_t blocks, unsigned qm, size_t symbols, unsigned rv);

    const LdpcCode& code() const { return decoder_.code(); }
    size_t blocks() const { return blocks_; }
    Extent extent(size_t block) const;

    /// A block's message, one bit in each byte: fill it before encoding, read it after decoding.
    std::span<uint8_t> message();

    /// Encodes message(), whose CRC must be in place, into the labels of a block's symbols.
    void encode(size_t block, std::span<uint8_t> labels);

    /// The length of a HARQ soft buffer, which has an LLR for each bit of the whole code word.
    size_t soft_bits() const { return code().word_bits(code().rows()); }

    /// Decodes one block into message(), and returns whether its CRC holds. `earlier` is empty, or
    /// a soft buffer from other transmissions of the block.
    ///
    /// If it fails, `extrinsic` (empty, or as long as `planes`) gets what the code and `earlier`
    /// say about each sent bit beyond that bit's own LLR, in natural units. A block that fails
    /// although nearly all its LLRs are saturated gets a second attempt with them halved.
    bool decode(size_t block, std::span<const Llr> planes, std::span<const Llr> earlier,
                int max_iterations, std::span<float> extrinsic);

    /// Writes the soft buffer that the last decode() used, for combining with a retransmission.
    void save(std::span<Llr> soft) const;

private:
    const RateMatcher& matcher(size_t block) const;
    bool attempt(size_t block, std::span<const Llr> planes, std::span<const Llr> earlier,
                 int max_iterations, std::span<float> extrinsic);
    RowSet add_earlier(std::span<const Llr> earlier);

    Crc crc_;
    size_t blocks_;
    size_t qm_;
    size_t symbols_;
    LdpcDecoder decoder_;
    /// The first code blocks take `short_`; the others, one symbol longer, `long_`.
    RateMatcher short_, long_;
    std::vector<uint8_t> word_;
    std::vector<uint8_t> sent_;
    std::vector<Llr> word_llrs_;
    std::vector<Llr> halved_;
    size_t loaded_bits_ = 0;
    std::vector<float> beliefs_;
};

}  // namespace gr::zakotfs
