// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/scrambler.h>

#include "coding/bits.h"

#include <algorithm>
#include <stdexcept>
#include <string>

// The Gold sequence is the sum of two m-sequences, so it follows the recurrence of the product p
// of their polynomials. So does every second bit of it, since p(D)^2 = p(D^2) over GF(2). Hence
// whole groups follow a recurrence too, and its taps may be stretched by any power of two. The
// first groups come from the shift registers, and all others from earlier ones, many at a time.
namespace gr::zakotfs {
namespace {

constexpr size_t kDegree = 62;

/// The terms below D^62 of p = (D^31 + D^3 + 1) (D^31 + D^3 + D^2 + D + 1).
constexpr uint64_t kTaps = 0x300000077;

/// The same for every third bit: the polynomial whose roots are the cubes of those of p.
constexpr uint64_t kTapsOfThirds = 0x10080001E0F055;

/// The two shift registers of the standard.
class Registers {
public:
    explicit Registers(uint32_t c_init) : x2_(c_init & 0x7FFFFFFF) {
        // The standard discards the first N_c = 1600 bits.
        for (unsigned skipped = 0; skipped < 1600; skipped += 25) take(25);
    }

    /// The next `count` bits, at most 28, with the first lowest.
    uint32_t take(unsigned count) {
        const uint32_t mask = (1u << count) - 1, bits = (x1_ ^ x2_) & mask;
        x1_ = x1_ >> count | ((x1_ ^ x1_ >> 3) & mask) << (31 - count);
        x2_ = x2_ >> count | ((x2_ ^ x2_ >> 1 ^ x2_ >> 2 ^ x2_ >> 3) & mask) << (31 - count);
        return bits;
    }

private:
    uint32_t x1_ = 1;
    uint32_t x2_;
};

/// The eight groups that start kDegree * stretch after `oldest`.
template <uint64_t kRest>
inline uint64_t sum_taps(const uint8_t* oldest, size_t stretch) {
    if constexpr (kRest == 0)
        return 0;
    else
        return load_word(oldest + std::countr_zero(kRest) * stretch) ^
               sum_taps<kRest&(kRest - 1)>(oldest, stretch);
}

/// Continues `groups` from its first `done`, which are at least kDegree if any are missing.
template <uint64_t kRecurrence>
void extend(std::span<uint8_t> groups, size_t done) {
    // How far the newest tap lags, before stretching.
    constexpr size_t kGap = kDegree + 1 - std::bit_width(kRecurrence);
    static_assert(kGap >= 8);
    while (done < groups.size()) {
        const size_t stretch = std::bit_floor(done / kDegree);
        const size_t count = std::min(kGap * stretch, groups.size() - done);
        uint8_t* const next = &groups[done];
        const uint8_t* const oldest = next - kDegree * stretch;
        if (count < 8) {
            const uint64_t word = sum_taps<kRecurrence>(oldest, stretch);
            std::memcpy(next, &word, count);
            return;
        }
#pragma GCC ivdep
        for (size_t i = 0; i < count / 8; ++i)
            store_word(sum_taps<kRecurrence>(oldest + 8 * i, stretch), next + 8 * i);
        done += count / 8 * 8;
    }
}

}  // namespace

void gold_sequence(uint32_t c_init, unsigned width, std::span<uint8_t> groups) {
    if (width != 1 && (width == 0 || width > 8 || width % 2))
        throw std::invalid_argument(
            "a group of the Gold sequence holds 1, 2, 4, 6 or 8 bits, not " +
            std::to_string(width));
    Registers registers(c_init);
    const size_t seeded = std::min(groups.size(), kDegree);
    for (uint8_t& group : groups.first(seeded)) group = registers.take(width);
    if (width == 6)
        extend<kTapsOfThirds>(groups, seeded);
    else
        extend<kTaps>(groups, seeded);
}

}  // namespace gr::zakotfs
