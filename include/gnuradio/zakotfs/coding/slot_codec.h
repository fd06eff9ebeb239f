// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/coding/qam.h>
#include <gnuradio/zakotfs/coding/transport_block.h>

namespace gr::zakotfs {

/// Converts between the payload bytes of a slot, most significant bit first, and its QAM symbols.
/// A slot holds one transport block, scrambled with c_init = kScramblingBase + the slot's number.
/// An object is not thread-safe. Memory is allocated at the first use.
class SlotCodec {
public:
    static constexpr uint32_t kScramblingBase = 0x5A4B0000;

    /// Throws std::invalid_argument unless the payload is whole bytes and can be decoded.
    explicit SlotCodec(const TransportFormat& format);

    size_t symbols() const { return transport_.format().symbols; }
    size_t payload_bytes() const { return transport_.format().payload_bits / 8; }

    void encode(std::span<const uint8_t> payload, uint32_t slot, std::span<cfloat> out);

    /// Returns whether all CRCs hold. It stops at the first code block that fails, and then
    /// `payload` is all zero. If a block fails and its symbols contradict their variances, these
    /// are rescaled for the rest of the slot and the block gets a second attempt.
    bool decode(Observations received, uint32_t slot, int max_iterations,
                std::span<uint8_t> payload);

    /// As decode(), but tries every code block, and gives the a-posteriori mean and variance of
    /// each sent symbol. Those of a code block whose CRC holds are exact, with variance zero.
    bool decode_soft(Observations received, uint32_t slot, int max_iterations,
                     std::span<uint8_t> payload, std::span<cfloat> means,
                     std::span<float> variances);

private:
    unsigned qm() const { return transport_.format().qm; }
    void scramble_for(uint32_t slot);
    void check_sizes(Observations received, std::span<const uint8_t> payload) const;
    /// May correct the noise scale of the slot's observations.
    bool decode_block(size_t block, Observations& received, int max_iterations,
                      std::span<float> extrinsic);
    bool deliver(bool blocks_ok, std::span<uint8_t> payload);

    TransportCodec transport_;
    std::vector<uint8_t> scrambling_;
    std::vector<uint8_t> labels_;
    std::vector<Llr> planes_;
    std::vector<float> extrinsic_;
};

}  // namespace gr::zakotfs
