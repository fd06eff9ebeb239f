// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/slot_codec.h>

#include <gnuradio/zakotfs/coding/scrambler.h>

#include "coding/bits.h"
#include "check.h"
#include "coding/noise_refit.h"
#include "coding/scratch.h"

namespace gr::zakotfs {

SlotCodec::SlotCodec(const TransportFormat& format) : transport_(format) {
    require_multiple("the payload", format.payload_bits, 8);
    if (!transport_.decodable())
        throw std::invalid_argument(std::to_string(format.symbols * format.qm) +
                                    " coded bits are too few to decode " +
                                    std::to_string(format.payload_bits) + " bits and their CRC");
}

void SlotCodec::encode(std::span<const uint8_t> payload, uint32_t slot, std::span<cfloat> out) {
    require_size("the payload", payload.size(), payload_bytes());
    unpack_bits(payload, transport_.payload().data());
    const auto labels = scratch(labels_, symbols());
    transport_.encode(labels);
    scramble_for(slot);
    map_qam(qm(), labels, scrambling_, out);
}

bool SlotCodec::decode(Observations received, uint32_t slot, int max_iterations,
                       std::span<uint8_t> payload) {
    check_sizes(received, payload);
    scramble_for(slot);
    bool ok = true;
    for (size_t block = 0; ok && block < transport_.blocks(); ++block)
        ok = decode_block(block, received, max_iterations, {});
    return deliver(ok, payload);
}

bool SlotCodec::decode_soft(Observations received, uint32_t slot, int max_iterations,
                            std::span<uint8_t> payload, std::span<cfloat> means,
                            std::span<float> variances) {
    check_sizes(received, payload);
    require_size("the means", means.size(), symbols());
    require_size("the posterior variances", variances.size(), symbols());
    scramble_for(slot);
    bool ok = true;
    for (size_t block = 0; block < transport_.blocks(); ++block) {
        const auto [first, count] = transport_.extent(block);
        const auto flips = std::span(scrambling_).subspan(first, count);
        const auto extrinsic = scratch(extrinsic_, count * qm());
        if (decode_block(block, received, max_iterations, extrinsic)) {
            const auto labels = scratch(labels_, count);
            transport_.encode_block(block, labels);
            map_qam(qm(), labels, flips, means.subspan(first, count));
            std::ranges::fill(variances.subspan(first, count), 0.0f);
        } else {
            ok = false;
            estimate_qam(qm(), received.part(first, count), flips, extrinsic,
                         means.subspan(first, count), variances.subspan(first, count));
        }
    }
    return deliver(ok, payload);
}

void SlotCodec::scramble_for(uint32_t slot) {
    gold_sequence(kScramblingBase + slot, qm(), scratch(scrambling_, symbols()));
}

void SlotCodec::check_sizes(Observations received, std::span<const uint8_t> payload) const {
    require_size("the symbols", received.symbols.size(), symbols());
    require_size("the variances", received.variances.size(), symbols());
    require_size("the payload", payload.size(), payload_bytes());
}

bool SlotCodec::decode_block(size_t block, Observations& received, int max_iterations,
                             std::span<float> extrinsic) {
    const size_t first = transport_.extent(block).first;
    const size_t count = transport_.extent(block).count;
    const auto planes = scratch(planes_, count * qm());
    Observations own = received.part(first, count);
    const bool ok = decode_with_noise_refit(qm(), own, [&](Observations scaled) {
        demap_qam(qm(), scaled, std::span(scrambling_).subspan(first, count), planes);
        return transport_.decode_block(block, planes, max_iterations, extrinsic);
    });
    received.noise_scale = own.noise_scale;
    return ok;
}

bool SlotCodec::deliver(bool blocks_ok, std::span<uint8_t> payload) {
    const bool ok = blocks_ok && transport_.payload_intact();
    if (ok)
        pack_bits(transport_.payload().data(), payload);
    else
        std::ranges::fill(payload, 0);
    return ok;
}

}  // namespace gr::zakotfs
