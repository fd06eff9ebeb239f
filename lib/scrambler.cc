// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/scrambler.h>

#include "bits.h"
#include "check.h"

#include <algorithm>

namespace gr::zakotfs {
namespace {

constexpr uint64_t low_bits(unsigned count) { return (uint64_t{1} << count) - 1; }

/// The two m-sequences. Each register holds the next 62 bits and follows the square of its
/// polynomial, which gives up to 56 bits in one step.
class Generator {
public:
    explicit Generator(uint32_t c_init) : x1_(1), x2_(c_init & low_bits(31)) {
        for (unsigned n = 0; n < 31; ++n) {
            x1_ |= ((x1_ ^ x1_ >> 3) >> n & 1) << (n + 31);
            x2_ |= ((x2_ ^ x2_ >> 1 ^ x2_ >> 2 ^ x2_ >> 3) >> n & 1) << (n + 31);
        }
        for (unsigned skipped = 0; skipped < 1600; skipped += 50) take(50);
    }

    uint64_t take(unsigned count) {
        const uint64_t mask = low_bits(count);
        const uint64_t bits = (x1_ ^ x2_) & mask;
        x1_ = x1_ >> count | ((x1_ ^ x1_ >> 6) & mask) << (62 - count);
        x2_ = x2_ >> count | ((x2_ ^ x2_ >> 2 ^ x2_ >> 4 ^ x2_ >> 6) & mask) << (62 - count);
        return bits;
    }

private:
    uint64_t x1_, x2_;
};

/// The next eight groups, one in each byte.
template <unsigned kWidth>
uint64_t take_groups(Generator& generator) {
    if constexpr (kWidth == 8) {
        const uint64_t low = generator.take(32);
        return low | generator.take(32) << 32;
    } else {
        constexpr uint64_t kPairs = low_bits(2 * kWidth) * 0x0000000100000001;
        constexpr uint64_t kSingles = low_bits(kWidth) * 0x0001000100010001;
        uint64_t word = generator.take(8 * kWidth);
        word = (word & low_bits(4 * kWidth)) | (word >> 4 * kWidth) << 32;
        word = (word & kPairs) | (word >> 2 * kWidth & kPairs) << 16;
        return (word & kSingles) | (word >> kWidth & kSingles) << 8;
    }
}

template <unsigned kWidth>
void fill(uint32_t c_init, std::span<uint8_t> groups) {
    Generator generator(c_init);
    size_t done = 0;
    for (; done + 8 <= groups.size(); done += 8)
        store_word(take_groups<kWidth>(generator), &groups[done]);
    for (; done < groups.size(); ++done) groups[done] = generator.take(kWidth);
}

}  // namespace

void gold_sequence(uint32_t c_init, unsigned width, std::span<uint8_t> groups) {
    require(width >= 1 && width <= 8, "a group of the Gold sequence holds 1 to 8 bits");
    constexpr decltype(&fill<1>) kFills[] = {fill<1>, fill<2>, fill<3>, fill<4>,
                                             fill<5>, fill<6>, fill<7>, fill<8>};
    kFills[width - 1](c_init, groups);
}

}  // namespace gr::zakotfs
