// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

namespace gr::zakotfs {

/// The fields of a format-1 header, in the order in which they are transmitted.
/// docs/burst-format.md specifies the format.
struct BurstHeader {
    int version = 0;  ///< 4 bits
    int layout = 0;   ///< 7 bits: a hash of the profile's slot format
    int mcs = 0;      ///< 5 bits
    int length = 0;   ///< 16 bits: the packet's length in bytes
};

/// The 32 bits of fields and a CRC-16 pass through a tail-biting convolutional code of rate 1/3.
constexpr int kHeaderCodedBits = 144;

/// Throws std::invalid_argument if a field does not fit its width.
std::array<uint8_t, kHeaderCodedBits> encode_header(const BurstHeader& header);

/// Viterbi-decodes soft bits, which may have any scale and are positive for a 0.
/// Returns std::nullopt if the CRC fails.
std::optional<BurstHeader> decode_header(std::span<const float, kHeaderCodedBits> soft);

/// The 72 bits of a format-2 header's fields. They use the same CRC and code as format 1.
using Header2 = std::array<uint8_t, 9>;
constexpr int kHeader2CodedBits = 264;

std::array<uint8_t, kHeader2CodedBits> encode_header2(const Header2& fields);
std::optional<Header2> decode_header2(std::span<const float, kHeader2CodedBits> soft);

/// Converts a format-1 header to the 4 bytes that are sent, and back.
std::array<uint8_t, 4> pack_header(const BurstHeader& header);
BurstHeader unpack_header(std::span<const uint8_t, 4> fields);

}  // namespace gr::zakotfs
