// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/rate_matcher.h>

#include "check.h"

#include <bit>

namespace gr::zakotfs {
namespace {

/// Table 5.4.2.1-2: where each redundancy version starts in the circular buffer, in columns.
constexpr size_t kStartColumns[2][4] = {{0, 17, 33, 56}, {0, 13, 25, 43}};

}  // namespace

RateMatcher::RateMatcher(const LdpcCode& code, size_t sent_bits, unsigned rv)
    : sent_bits_(sent_bits), rows_(LdpcCode::kCore) {
    require(rv < 4, "the redundancy version must be 0 to 3");
    const size_t z = code.z();
    const size_t parity = code.systematic_bits();
    const size_t begin = LdpcCode::kPuncturedColumns * z;
    const size_t end = code.word_bits(code.rows());
    const size_t lap = end - begin - (parity - code.message_bits());
    size_t position = begin + kStartColumns[code.base_graph() - 1][rv] * z;
    for (size_t done = 0; done < sent_bits;) {
        if (position == end) position = begin;
        if (position >= code.message_bits()) position = std::max(position, parity);
        const size_t stop = position < parity ? code.message_bits() : end;
        const size_t length = std::min({stop - position, sent_bits - done, lap - done % lap});
        runs_.push_back({position, length, done >= lap});
        if (position >= parity)
            for (size_t row = (position - parity) / z; parity + row * z < position + length; ++row)
                rows_ |= RowSet{1} << row;
        position += length;
        done += length;
    }
    word_bits_ = code.word_bits(std::bit_width(rows_));
}

void RateMatcher::combine(std::span<const Llr> sent, std::span<Llr> word) const {
    check_sizes(word.size(), sent.size());
    std::ranges::fill(word, 0);
    const Llr* next = sent.data();
    for (const Run run : runs_) {
        Llr* const sums = &word[run.first];
        if (run.repeated)
            std::transform(next, next + run.length, sums, sums, [](Llr a, Llr b) {
                return std::clamp<Llr>(a + b, -kMaxChannelLlr, kMaxChannelLlr);
            });
        else
            std::copy_n(next, run.length, sums);
        next += run.length;
    }
}

void RateMatcher::check_sizes(size_t word, size_t sent) const {
    require_size("the LDPC word", word, word_bits_);
    require_size("the rate-matched block", sent, sent_bits_);
}

}  // namespace gr::zakotfs
