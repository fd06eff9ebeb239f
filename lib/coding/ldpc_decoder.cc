// SPDX-License-Identifier: GPL-3.0-or-later
//
// Layered sum-product (belief propagation) decoding. For each bit of each check in a layer,
//
//     q = posterior - r,    r = box-plus of the other bits' q,    posterior = q + r,
//
// where a box-plus b = 2 atanh(tanh(a / 2) tanh(b / 2)). The posteriors are (columns, z), and the
// messages r are (edges, z). The z checks of a layer are independent, and fill the SIMD lanes.
#include <gnuradio/zakotfs/coding/ldpc_decoder.h>

#include "coding/bits.h"
#include "check.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/ldpc_decoder.cc"
#include "dsp/targets.h"

#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

using State = LdpcDecoder::State;
using Signed = hn::ScalableTag<int8_t>;
using Unsigned = hn::ScalableTag<uint8_t>;
using Values = hn::Vec<Signed>;
using Magnitudes = hn::Vec<Unsigned>;

/// Inputs of a check are cut to this, which bounds its messages well below a full posterior.
constexpr uint8_t kMaxCheckInput = 72;

/// Only the core of base graph 1 has checks of this many edges.
constexpr size_t kWideDegree = 11;

/// kLlrScale * ln(1 + exp(-i / kLlrScale)), rounded.
alignas(16) constexpr uint8_t kCorrections[16] = {4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0};

HWY_INLINE Magnitudes correction(Magnitudes x) {
    const Unsigned du;
    const auto index = hn::Min(x, hn::Set(du, std::size(kCorrections) - 1));
#if HWY_TARGET == HWY_SCALAR
    return hn::Set(du, kCorrections[hn::GetLane(index)]);
#else
    return hn::TableLookupBytes(hn::LoadDup128(du, kCorrections), index);
#endif
}

/// The magnitude of the LLR of the sum of two bits: min(a, b) + c(a + b) - c(|a - b|).
HWY_INLINE Magnitudes box_plus(Magnitudes a, Magnitudes b) {
    const auto low = hn::Min(a, b);
    const auto sum = hn::Add(a, b);
    return hn::Sub(hn::Add(low, correction(sum)), correction(hn::Sub(hn::Max(a, b), low)));
}

HWY_INLINE Magnitudes magnitude(Values x) {
    const Unsigned du;
    return hn::Min(hn::BitCast(du, hn::Abs(x)), hn::Set(du, kMaxCheckInput));
}

/// One vector of the checks of a layer. At first `messages` holds what the bits tell the checks.
struct Checks {
    Llr* messages;
    size_t stride;
    Llr* const* columns;
    size_t degree;
    size_t place;
    size_t z;

    HWY_INLINE Values input(size_t k) const { return hn::Load(Signed(), messages + k * stride); }

    /// Sends the check's message on edge k. `parity` has the sign of the product of all inputs.
    HWY_INLINE void send(size_t k, Values parity, Magnitudes others) const {
        const Signed d;
        const auto own = input(k);
        const auto size = hn::BitCast(d, others);
        const auto negative = hn::Lt(hn::Xor(parity, own), hn::Zero(d));
        const auto posterior =
            hn::SaturatedAdd(own, hn::IfThenElse(negative, hn::Sub(hn::Zero(d), size), size));
        Llr* const column = columns[k] + place;
        // The stored message is the part that survived saturation, so that the next iteration
        // subtracts exactly what this one added.
        hn::Store(hn::Sub(posterior, own), d, messages + k * stride);
        hn::Store(posterior, d, column);
        hn::StoreU(posterior, d, column + z);
    }
};

/// Gives each edge the box-plus of all others, by a forward and a backward pass.
HWY_INLINE void update_exactly(const Checks checks) {
    const size_t last = checks.degree - 1;
    Magnitudes own[kWideDegree], before[kWideDegree];
    auto parity = hn::Xor(checks.input(0), checks.input(last));
    auto running = magnitude(checks.input(0));
    for (size_t k = 1; k < last; ++k) {
        parity = hn::Xor(parity, checks.input(k));
        own[k] = magnitude(checks.input(k));
        before[k] = running;
        running = box_plus(running, own[k]);
    }
    auto after = magnitude(checks.input(last));
    checks.send(last, parity, running);
    for (size_t k = last - 1; k > 0; --k) {
        checks.send(k, parity, box_plus(before[k], after));
        after = box_plus(after, own[k]);
    }
    checks.send(0, parity, after);
}

/// The approximate-min* rule: the weakest edge gets its exact message, and the others get the
/// box-plus of all inputs, in which their own counts for little. It needs a third of the
/// operations.
HWY_INLINE void update_wide(const Checks checks) {
    const Unsigned du;
    auto parity = hn::Xor(checks.input(0), checks.input(1));
    auto weakest = hn::Min(magnitude(checks.input(0)), magnitude(checks.input(1)));
    auto rest = hn::Max(magnitude(checks.input(0)), magnitude(checks.input(1)));
    for (size_t k = 2; k < checks.degree; ++k) {
        const auto own = magnitude(checks.input(k));
        parity = hn::Xor(parity, checks.input(k));
        rest = box_plus(rest, hn::Max(weakest, own));
        weakest = hn::Min(weakest, own);
    }
    const auto all = box_plus(rest, weakest);
    for (size_t k = 0; k < checks.degree; ++k) {
        const auto is_weakest = hn::Eq(hn::BitCast(du, hn::Abs(checks.input(k))), weakest);
        checks.send(k, parity, hn::IfThenElse(is_weakest, rest, all));
    }
}

}  // namespace

void update_layer(const LdpcCode& code, size_t row, State& state) {
    const Signed d;
    const size_t z = code.z();
    const size_t lanes = hn::Lanes(d);
    const size_t stride = state.edge_stride;
    const auto edges = code.row(row);
    const bool started = state.started >> row & 1;
    Llr* const messages = state.messages + code.first_edge(row) * stride;
    Llr* columns[LdpcCode::kMaxDegree];
    for (size_t k = 0; k < edges.size(); ++k) {
        const Llr* const posterior = state.rotated(edges[k], z);
        Llr* const message = messages + k * stride;
        for (size_t i = 0; i < z; i += lanes) {
            auto input = hn::LoadU(d, posterior + i);
            if (started) input = hn::SaturatedSub(input, hn::Load(d, message + i));
            hn::Store(input, d, message + i);
        }
        columns[k] = state.column(edges[k].column);
        state.rotations[edges[k].column] = edges[k].shift;
    }
    // Downwards: the spare lanes of the last vector spill into the second copy of each column,
    // and the first vector must overwrite them.
    for (size_t end = round_up(z, lanes); end > 0; end -= lanes) {
        const Checks checks{messages + end - lanes, stride, columns, edges.size(), end - lanes, z};
        if (checks.degree < kWideDegree)
            update_exactly(checks);
        else
            update_wide(checks);
    }
    state.started |= RowSet{1} << row;
}

/// Whether at most `tolerated` checks of the core fail or include an undecided bit.
bool core_satisfied(const LdpcCode& code, const State& state, size_t tolerated) {
    size_t failures = 0;
    const Signed d;
    const size_t z = code.z();
    const size_t lanes = hn::Lanes(d);
    for (size_t row = 0; row < LdpcCode::kCoreRows; ++row) {
        const Llr* columns[LdpcCode::kMaxDegree];
        size_t degree = 0;
        for (const auto edge : code.row(row)) columns[degree++] = state.rotated(edge, z);
        for (size_t i = 0; i < z; i += lanes) {
            auto parity = hn::Zero(d);
            auto unknown = hn::FirstN(d, 0);
            for (size_t k = 0; k < degree; ++k) {
                const auto posterior = hn::LoadU(d, columns[k] + i);
                parity = hn::Xor(parity, posterior);
                unknown = hn::Or(unknown, hn::Eq(posterior, hn::Zero(d)));
            }
            const auto failed = hn::Or(unknown, hn::Lt(parity, hn::Zero(d)));
            failures += hn::CountTrue(d, hn::And(failed, hn::FirstN(d, std::min(lanes, z - i))));
            if (failures > tolerated) return false;
        }
    }
    return true;
}

/// The sum of the magnitudes of the message's posteriors, over whole columns.
uint64_t total_belief(const LdpcCode& code, const State& state) {
    const Signed d;
    const size_t z = code.z();
    const size_t lanes = hn::Lanes(d);
    const hn::ScalableTag<uint64_t> wide;
    auto total = hn::Zero(wide);
    for (size_t column = 0; column < code.message_bits() / z; ++column) {
        for (size_t i = 0; i < z; i += lanes) {
            const auto posterior = hn::IfThenElseZero(hn::FirstN(d, std::min(lanes, z - i)),
                                                      hn::Load(d, state.column(column) + i));
            total = hn::Add(total, hn::SumsOf8(hn::BitCast(Unsigned(), hn::Abs(posterior))));
        }
    }
    return hn::GetLane(hn::SumOfLanes(wide, total));
}

/// Moves each of `beliefs` towards its posterior by `weight`.
void blend(const LdpcCode& code, const State& state, float weight, std::span<float> beliefs) {
    const size_t z = code.z();
    for (size_t first = 0; first < beliefs.size(); first += z) {
        const Llr* HWY_RESTRICT values = state.in_order(first / z, z);
        float* HWY_RESTRICT mean = &beliefs[first];
        for (size_t i = 0; i < z; ++i) mean[i] += weight * (values[i] - mean[i]);
    }
}

void decide_bits(const LdpcCode& code, const State& state, std::span<uint8_t> message) {
    const Unsigned du;
    const size_t z = code.z();
    const size_t lanes = hn::Lanes(du);
    for (size_t first = 0; first < message.size(); first += z) {
        const auto* const values = reinterpret_cast<const uint8_t*>(state.in_order(first / z, z));
        const size_t count = std::min(z, message.size() - first);
        size_t i = 0;
        // Spare lanes land in the next column's place, which is written later.
        for (; i < count && first + i + lanes <= message.size(); i += lanes)
            hn::StoreU(hn::ShiftRight<7>(hn::LoadU(du, values + i)), du, &message[first + i]);
        for (; i < count; ++i) message[first + i] = values[i] >> 7;
    }
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {
namespace {

constexpr size_t kVectorBytes = 64;

/// Detects that a word will not decode, because its total belief has settled at a fixed point.
/// Falling beliefs are no such sign: near the threshold they often oscillate before a word decodes.
class StallDetector {
public:
    /// Takes the total belief after each iteration.
    bool stalled(double belief) {
        if (std::abs(belief - level_) <= kTolerance * level_) return ++steady_ >= kPatience;
        level_ = belief;
        steady_ = 0;
        return false;
    }

private:
    static constexpr double kTolerance = 0.01;
    static constexpr int kPatience = 5;
    double level_ = 0;
    int steady_ = 0;
};

}  // namespace

HWY_EXPORT(update_layer);
HWY_EXPORT(core_satisfied);
HWY_EXPORT(total_belief);
HWY_EXPORT(blend);
HWY_EXPORT(decide_bits);

void LdpcDecoder::load(std::span<const Llr> llrs, RowSet rows) {
    const size_t z = code_.z();
    const size_t row_count = std::bit_width(rows);
    require((rows & LdpcCode::kCore) == LdpcCode::kCore && row_count <= code_.rows(),
            "the rows to decode must be rows of the code, and include its core");
    require_size("the LDPC word", llrs.size(), code_.word_bits(row_count));
    const size_t columns = llrs.size() / z;
    rows_ = rows;
    state_ = {};
    state_.edge_stride = round_up(z, kVectorBytes);
    state_.column_stride = 2 * state_.edge_stride;
    const size_t posterior_bytes = columns * state_.column_stride;
    const size_t bytes = posterior_bytes + code_.first_edge(row_count) * state_.edge_stride;
    if (memory_.size() < bytes + kVectorBytes) memory_.resize(bytes + kVectorBytes);
    void* start = memory_.data();
    size_t space = memory_.size();
    state_.posteriors = static_cast<Llr*>(std::align(kVectorBytes, bytes, start, space));
    state_.messages = state_.posteriors + posterior_bytes;

    for (size_t column = 0; column < columns; ++column) {
        Llr* const values = state_.column(column);
        const size_t first = column * z;
        std::copy_n(&llrs[first], z, values);
        if (first < code_.systematic_bits() && first + z > code_.message_bits())
            std::fill(values + std::max(first, code_.message_bits()) - first, values + z,
                      std::numeric_limits<Llr>::max());
        std::copy_n(values, z, values + z);
    }
}

void LdpcDecoder::iterate() { update(rows_); }

bool LdpcDecoder::decode(Crc crc, int max_iterations, std::span<uint8_t> message,
                         std::span<float> beliefs) {
    require(rows_ != 0, "no LDPC word is loaded");
    if (!beliefs.empty())
        require_size("the beliefs", beliefs.size(), code_.word_bits(std::bit_width(rows_)));
    std::ranges::fill(beliefs, 0.0f);
    StallDetector detector;
    for (int iteration = 1; iteration <= max_iterations; ++iteration) {
        // A clean word needs only the core, to recover the punctured columns.
        for (const RowSet part : {LdpcCode::kCore, rows_ & ~LdpcCode::kCore}) {
            update(part);
            if (solved(crc, 0, message)) return true;
        }
        HWY_DYNAMIC_DISPATCH(blend)(code_, state_, 1.0f / iteration, beliefs);
        if (detector.stalled(HWY_DYNAMIC_DISPATCH(total_belief)(code_, state_))) break;
    }
    // A few parity bits can stay wrong although the message is right. The CRC is trusted with
    // that only once, which keeps false passes rare.
    if (solved(crc, code_.z() / 16, message)) return true;
    decide(message);
    return false;
}

void LdpcDecoder::update(RowSet rows) {
    for (; rows; rows &= rows - 1)
        HWY_DYNAMIC_DISPATCH(update_layer)(code_, std::countr_zero(rows), state_);
}

void LdpcDecoder::decide(std::span<uint8_t> message) const {
    require(rows_ != 0, "no LDPC word is loaded");
    require_size("the message", message.size(), code_.message_bits());
    HWY_DYNAMIC_DISPATCH(decide_bits)(code_, state_, message);
}

bool LdpcDecoder::solved(Crc crc, size_t tolerated, std::span<uint8_t> message) const {
    if (!HWY_DYNAMIC_DISPATCH(core_satisfied)(code_, state_, tolerated)) return false;
    decide(message);
    return crc_matches(crc, message);
}

}  // namespace gr::zakotfs
#endif
