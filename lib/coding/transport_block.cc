// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/transport_block.h>

#include <gnuradio/zakotfs/coding/qam.h>

#include "coding/bits.h"
#include "check.h"
#include "coding/scratch.h"

#include <cmath>

namespace gr::zakotfs {
namespace {

constexpr size_t kMaxShortPayload = 3824;
constexpr size_t kBlockCrcBits = crc_length(Crc::k24B);

Crc payload_crc(const TransportFormat& format) {
    return format.payload_bits > kMaxShortPayload ? Crc::k24A : Crc::k16;
}

size_t protected_bits(const TransportFormat& format) {
    return format.payload_bits + crc_length(payload_crc(format));
}

/// Selects the base graph as in TS 38.212 7.2.2.
int base_graph(const TransportFormat& format) {
    const bool second = format.payload_bits <= 292 || format.code_rate <= 0.25 ||
                        (format.payload_bits <= kMaxShortPayload && format.code_rate <= 0.67);
    return second ? 2 : 1;
}

/// Returns the number of code blocks, as in TS 38.212 5.2.2.
size_t count_blocks(const TransportFormat& format) {
    check_qm(format.qm);
    require(format.payload_bits > 0, "a transport block cannot be empty");
    const size_t bits = protected_bits(format);
    const size_t longest = LdpcCode::max_message_bits(base_graph(format));
    const size_t blocks = bits <= longest ? 1 : ceil_div(bits, longest - kBlockCrcBits);
    if (bits % blocks)
        throw std::invalid_argument("a transport block of " + std::to_string(format.payload_bits) +
                                    " bits and its CRC do not split evenly into " +
                                    std::to_string(blocks) + " code blocks");
    return blocks;
}

CodeBlocks code_blocks(const TransportFormat& format) {
    const size_t blocks = count_blocks(format);
    const size_t bits = protected_bits(format) / blocks + (blocks > 1 ? kBlockCrcBits : 0);
    const Crc crc = blocks > 1 ? Crc::k24B : payload_crc(format);
    return {LdpcCode(base_graph(format), bits), crc, blocks, format.qm, format.symbols, format.rv};
}

Llr quantise(float llr) {
    if (std::isnan(llr)) return 0;
    return std::lrint(std::clamp<float>(llr * kLlrScale, -kMaxChannelLlr, kMaxChannelLlr));
}

}  // namespace

TransportCodec::TransportCodec(const TransportFormat& format)
    : format_(format), crc_(payload_crc(format)), codec_(code_blocks(format)) {}

bool TransportCodec::decodable() const {
    const LdpcCode& code = codec_.code();
    const size_t sent_bits = extent(0).count * format_.qm;
    const size_t whole_core =
        code.message_bits() + (LdpcCode::kCoreRows - LdpcCode::kPuncturedColumns) * code.z();
    if (format_.rv == 0 && sent_bits >= whole_core) return true;
    // The decoder treats all codewords alike, so the all-zero one stands for them.
    const std::vector<Llr> planes(sent_bits, kMaxChannelLlr);
    return code_blocks(format_).decode(0, planes, {}, kDefaultMaxIterations, {});
}

std::span<uint8_t> TransportCodec::payload() { return bits().first(format_.payload_bits); }

void TransportCodec::encode(std::span<uint8_t> labels) {
    require_size("the labels", labels.size(), format_.symbols);
    attach_crc(crc_, bits());
    for (size_t block = 0; block < blocks(); ++block) {
        const auto [first, count] = extent(block);
        encode_block(block, labels.subspan(first, count));
    }
}

void TransportCodec::encode_block(size_t block, std::span<uint8_t> labels) {
    require(block < blocks(), "there is no such code block");
    std::ranges::copy(segment(block), codec_.message().begin());
    if (blocks() > 1) attach_crc(Crc::k24B, codec_.message());
    codec_.encode(block, labels);
}

bool TransportCodec::decode(std::span<const float> llrs, int max_iterations) {
    const size_t qm = format_.qm;
    require_size("the LLRs", llrs.size(), format_.symbols * qm);
    bool ok = true;
    for (size_t block = 0; block < blocks(); ++block) {
        const auto [first, count] = extent(block);
        const auto planes = scratch(planes_, count * qm);
        for (size_t i = 0; i < count; ++i)
            for (size_t plane = 0; plane < qm; ++plane)
                planes[plane * count + i] = quantise(llrs[(first + i) * qm + plane]);
        ok &= decode_block(block, planes, max_iterations);
    }
    return ok && payload_intact();
}

bool TransportCodec::decode_block(size_t block, std::span<const Llr> planes, int max_iterations,
                                  std::span<float> extrinsic) {
    const bool ok = codec_.decode(block, planes, {}, max_iterations, extrinsic);
    std::copy_n(codec_.message().begin(), segment(block).size(), segment(block).begin());
    return ok;
}

bool TransportCodec::payload_intact() { return crc_matches(crc_, bits()); }

std::span<uint8_t> TransportCodec::bits() { return scratch(bits_, protected_bits(format_)); }

std::span<uint8_t> TransportCodec::segment(size_t block) {
    const size_t size = protected_bits(format_) / blocks();
    return bits().subspan(block * size, size);
}

}  // namespace gr::zakotfs
