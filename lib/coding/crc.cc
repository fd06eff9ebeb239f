// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/crc.h>

#include "coding/bits.h"
#include "check.h"

#include <algorithm>
#include <array>

namespace gr::zakotfs {
namespace {

/// Table-driven polynomial division, 64 bits at a time. The remainder is kept at the top of a
/// 24-bit register, whatever the CRC's length.
class Divider {
public:
    explicit Divider(uint32_t polynomial) {
        // What a lone 1 at each place of a step leaves in the register.
        std::array<uint32_t, kStep> response;
        uint32_t state = polynomial;
        for (size_t place = kStep; place--;) {
            response[place] = state;
            state = ((state << 1) & 0xFFFFFF) ^ (state >> 23 ? polynomial : 0);
        }
        for (size_t value = 0; value < 256; ++value) {
            for (size_t bit = 0; bit < 8; ++bit) {
                if (!(value >> bit & 1)) continue;
                for (size_t i = 0; i < 8; ++i) data_[i][value] ^= response[8 * bit + i];
                for (size_t i = 0; i < 3; ++i) state_[i][value] ^= response[23 - 8 * i - bit];
            }
        }
    }

    uint32_t remainder(std::span<const uint8_t> bits) const {
        // Leading zeros change nothing, so they fill up the first step.
        const size_t leading = bits.size() % kStep;
        std::array<uint8_t, kStep> first{};
        std::copy_n(bits.begin(), leading, first.end() - leading);
        // Each step's share is looked up one turn ahead, off the register's critical path.
        uint32_t state = 0;
        uint32_t share = share_of(first.data());
        for (size_t i = leading; i < bits.size(); i += kStep) {
            state = advance(state) ^ share;
            share = share_of(&bits[i]);
        }
        return advance(state) ^ share;
    }

private:
    static constexpr size_t kStep = 64;

    /// The register after a step of zeros.
    uint32_t advance(uint32_t state) const {
        return state_[0][state & 0xFF] ^ state_[1][state >> 8 & 0xFF] ^ state_[2][state >> 16];
    }

    /// What a step of bits leaves in an empty register.
    uint32_t share_of(const uint8_t* bits) const {
        // Bit k of byte i is bits[8 k + i]; the tables undo that transposition.
        uint64_t word = 0;
        for (size_t k = 8; k--;) word = 2 * word + load_word(bits + 8 * k);
        uint32_t share = 0;
        for (const auto& table : data_) {
            share ^= table[word & 0xFF];
            word >>= 8;
        }
        return share;
    }

    uint32_t data_[8][256] = {};
    uint32_t state_[3][256] = {};
};

const Divider& divider(Crc crc) {
    // These are the polynomials of CRC-16, CRC-24A and CRC-24B (TS 38.212 5.1), in Crc's order.
    static const Divider dividers[] = {Divider(0x102100), Divider(0x864CFB), Divider(0x800063)};
    return dividers[static_cast<size_t>(crc)];
}

}  // namespace

void attach_crc(Crc crc, std::span<uint8_t> bits) {
    const size_t length = crc_length(crc);
    require(bits.size() >= length, "the word is shorter than its CRC");
    const size_t data = bits.size() - length;
    const uint32_t remainder = divider(crc).remainder(bits.first(data));
    for (size_t i = 0; i < length; ++i) bits[data + i] = remainder >> (23 - i) & 1;
}

bool crc_matches(Crc crc, std::span<const uint8_t> bits) {
    return divider(crc).remainder(bits) == 0;
}

}  // namespace gr::zakotfs
