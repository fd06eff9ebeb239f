// SPDX-License-Identifier: GPL-3.0-or-later
//
// The header's channel code: a CRC-16, and a tail-biting convolutional code of rate 1/3 and
// constraint length 7. With n bits of fields there are 3 (n + 16) coded bits, ordered by generator.
#include <gnuradio/zakotfs/sync/burst_header.h>

#include "check.h"

#include <algorithm>
#include <bit>

namespace gr::zakotfs {
namespace {

constexpr int kMemory = 6;
constexpr int kStates = 1 << kMemory;

// These are the generators of LTE's code (TS 36.212 5.1.3.1). Bit 6 taps the newest input.
constexpr std::array kGenerators{0133u, 0171u, 0165u};

// kSigns[g][i] is +1 if generator g outputs 0 when the shift register holds 2i, and otherwise -1.
constexpr auto kSigns = [] {
    std::array<std::array<float, kStates / 2>, 3> signs{};
    for (int g = 0; g < 3; ++g)
        for (unsigned i = 0; i < kStates / 2; ++i)
            signs[g][i] = std::popcount(2 * i & kGenerators[g]) & 1 ? -1 : 1;
    return signs;
}();

// The code word for kBytes bytes of fields and their CRC-16.
template <size_t kBytes>
struct Word {
    static constexpr int kBits = 8 * (kBytes + 2);
    static constexpr int kCodedBits = 3 * kBits;
    using Fields = std::array<uint8_t, kBytes>;

    static std::array<uint8_t, kCodedBits> encode(const Fields& fields);
    static std::optional<Fields> decode(std::span<const float, kCodedBits> soft);

    // The CRC register starts as all ones, so that silence does not decode as a valid header.
    static std::array<uint8_t, kBits> with_crc(const Fields& fields) {
        std::array<uint8_t, kBits> bits;
        unsigned crc = 0xFFFF;
        for (size_t i = 0; i < 8 * kBytes; ++i) {
            bits[i] = fields[i / 8] >> (7 - i % 8) & 1;
            crc = (crc << 1 ^ ((crc >> 15 ^ bits[i]) ? 0x1021 : 0)) & 0xFFFF;
        }
        for (int i = 0; i < 16; ++i) bits[8 * kBytes + i] = crc >> (15 - i) & 1;
        return bits;
    }
};

template <size_t kBytes>
auto Word<kBytes>::encode(const Fields& fields) -> std::array<uint8_t, kCodedBits> {
    const auto bits = with_crc(fields);
    std::array<uint8_t, kCodedBits> coded;
    unsigned reg = 0;
    // Tail biting: the register is first loaded with the last kMemory bits of the word.
    for (int i = -kMemory; i < kBits; ++i) {
        reg = reg >> 1 | unsigned{bits[(i + kBits) % kBits]} << kMemory;
        if (i < 0) continue;
        for (int g = 0; g < 3; ++g) coded[g * kBits + i] = std::popcount(reg & kGenerators[g]) & 1;
    }
    return coded;
}

// This is the wrap-around Viterbi algorithm. The start state is unknown, so it runs cyclically for
// kSettle steps to let the path metrics settle, then over the word, and then for kSettle more steps
// as the traceback depth.
template <size_t kBytes>
auto Word<kBytes>::decode(std::span<const float, kCodedBits> soft) -> std::optional<Fields> {
    constexpr int kSettle = 4 * kMemory;
    constexpr int kSteps = kBits + 2 * kSettle;
    float metric[kStates] = {};
    uint8_t oldest_bit[kSteps][kStates];
    for (int step = 0; step < kSteps; ++step) {
        const int at = step % kBits;
        const float a = soft[at];
        const float b = soft[kBits + at];
        const float c = soft[2 * kBits + at];
        float next[kStates];
        // Every generator taps the oldest bit and the newest, so a butterfly has one branch metric.
        for (int i = 0; i < kStates / 2; ++i) {
            const float gain = a * kSigns[0][i] + b * kSigns[1][i] + c * kSigns[2][i];
            const float even = metric[2 * i];
            const float odd = metric[2 * i + 1];
            next[i] = std::max(even + gain, odd - gain);
            next[i + kStates / 2] = std::max(even - gain, odd + gain);
            oldest_bit[step][i] = odd - gain > even + gain;
            oldest_bit[step][i + kStates / 2] = odd + gain > even - gain;
        }
        std::ranges::copy(next, metric);
    }
    int state = int(std::ranges::max_element(metric) - metric);
    std::array<uint8_t, kBits> bits;
    for (int step = kSteps - 1; step >= kSettle; --step) {
        if (step < kSettle + kBits) bits[step % kBits] = uint8_t(state >> (kMemory - 1));
        state = 2 * state % kStates + oldest_bit[step][state];
    }
    Fields fields{};
    for (size_t i = 0; i < 8 * kBytes; ++i) fields[i / 8] |= bits[i] << (7 - i % 8);
    if (with_crc(fields) != bits) return std::nullopt;
    return fields;
}

}  // namespace

std::array<uint8_t, 4> pack_header(const BurstHeader& h) {
    require(!(h.version >> 4 || h.layout >> 7 || h.mcs >> 5 || h.length >> 16),
            "a header field does not fit its width");
    return {uint8_t(h.version << 4 | h.layout >> 3), uint8_t(h.layout << 5 | h.mcs),
            uint8_t(h.length >> 8), uint8_t(h.length)};
}

BurstHeader unpack_header(std::span<const uint8_t, 4> bytes) {
    return BurstHeader{
        .version = bytes[0] >> 4,
        .layout = (bytes[0] & 0xF) << 3 | bytes[1] >> 5,
        .mcs = bytes[1] & 0x1F,
        .length = bytes[2] << 8 | bytes[3],
    };
}

std::array<uint8_t, kHeaderCodedBits> encode_header(const BurstHeader& header) {
    return Word<4>::encode(pack_header(header));
}

std::optional<BurstHeader> decode_header(std::span<const float, kHeaderCodedBits> soft) {
    const auto fields = Word<4>::decode(soft);
    if (!fields) return std::nullopt;
    return unpack_header(*fields);
}

std::array<uint8_t, kHeader2CodedBits> encode_header2(const Header2& fields) {
    return Word<9>::encode(fields);
}

std::optional<Header2> decode_header2(std::span<const float, kHeader2CodedBits> soft) {
    return Word<9>::decode(soft);
}

}  // namespace gr::zakotfs
