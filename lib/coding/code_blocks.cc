// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/code_blocks.h>

#include <gnuradio/zakotfs/coding/ldpc_encoder.h>
#include <gnuradio/zakotfs/coding/qam.h>

#include "check.h"
#include "coding/bits.h"
#include "coding/scratch.h"

#include <bit>

namespace gr::zakotfs {
namespace {

/// Belief propagation overstates its confidence in a word that it fails to decode. With this
/// factor, the variances of the soft symbols match their squared errors.
constexpr float kExtrinsicScale = 0.9f;

bool nearly_all_certain(std::span<const Llr> llrs) {
    const auto certain = [](Llr llr) { return std::abs(llr) == kMaxChannelLlr; };
    return std::ranges::count_if(llrs, certain) > 0.95 * llrs.size();
}

size_t checked_blocks(size_t blocks, unsigned qm, size_t symbols) {
    check_qm(qm);
    if (blocks == 0 || symbols < blocks)
        throw std::invalid_argument(std::to_string(symbols) + " symbols cannot carry " +
                                    std::to_string(blocks) + " code blocks");
    return blocks;
}

}  // namespace

CodeBlocks::CodeBlocks(LdpcCode ldpc, Crc crc, size_t blocks, unsigned qm, size_t symbols,
                       unsigned rv)
    : crc_(crc),
      blocks_(checked_blocks(blocks, qm, symbols)),
      qm_(qm),
      symbols_(symbols),
      decoder_(std::move(ldpc)),
      short_(code(), symbols / blocks * qm, rv),
      long_(code(), ceil_div(symbols, blocks) * qm, rv) {}

CodeBlocks::Extent CodeBlocks::extent(size_t block) const {
    require(block < blocks_, "there is no such code block");
    const size_t count = symbols_ / blocks_;
    const size_t short_blocks = blocks_ - symbols_ % blocks_;
    if (block < short_blocks) return {block * count, count};
    return {block * count + block - short_blocks, count + 1};
}

std::span<uint8_t> CodeBlocks::message() { return scratch(word_, code().message_bits()); }

void CodeBlocks::encode(size_t block, std::span<uint8_t> labels) {
    const RateMatcher& selection = matcher(block);
    const size_t count = extent(block).count;
    require_size("the labels", labels.size(), count);
    const auto word = scratch(word_, selection.word_bits());
    ldpc_encode(code(), std::bit_width(selection.rows()), word);
    const auto sent = scratch(sent_, selection.sent_bits());
    selection.select<uint8_t>(word, sent);

    // The interleaver of 5.4.2.2: plane i gives bit i of each label.
    std::ranges::copy(sent.last(count), labels.begin());
    for (size_t plane = qm_ - 1; plane--;)
        std::transform(labels.begin(), labels.end(), &sent[plane * count], labels.begin(),
                       [](uint8_t label, uint8_t bit) -> uint8_t { return 2 * label + bit; });
}

bool CodeBlocks::decode(size_t block, std::span<const Llr> planes, std::span<const Llr> earlier,
                        int max_iterations, std::span<float> extrinsic) {
    if (attempt(block, planes, earlier, max_iterations, extrinsic)) return true;
    if (!nearly_all_certain(planes)) return false;
    // Some saturated LLRs must be wrong. Halving them all lets the parity checks overrule those.
    const auto halved = scratch(halved_, planes.size());
    std::ranges::transform(planes, halved.begin(), [](Llr llr) -> Llr { return llr / 2; });
    return attempt(block, halved, earlier, max_iterations, extrinsic);
}

void CodeBlocks::save(std::span<Llr> soft) const {
    require_size("a soft buffer", soft.size(), soft_bits());
    std::fill(std::copy_n(word_llrs_.begin(), loaded_bits_, soft.begin()), soft.end(), 0);
}

bool CodeBlocks::attempt(size_t block, std::span<const Llr> planes, std::span<const Llr> earlier,
                         int max_iterations, std::span<float> extrinsic) {
    const RateMatcher& selection = matcher(block);
    loaded_bits_ = selection.word_bits();
    selection.combine(planes, scratch(word_llrs_, loaded_bits_));
    const RowSet rows = selection.rows() | (earlier.empty() ? 0 : add_earlier(earlier));
    loaded_bits_ = code().word_bits(std::bit_width(rows));
    decoder_.load(scratch(word_llrs_, loaded_bits_), rows);
    const auto beliefs = scratch(beliefs_, extrinsic.empty() ? 0 : loaded_bits_);
    const bool ok = decoder_.decode(crc_, max_iterations, message(), beliefs);
    if (!ok && !extrinsic.empty()) {
        selection.select<float>(beliefs.first(selection.word_bits()), extrinsic);
        for (size_t i = 0; i < planes.size(); ++i)
            extrinsic[i] = (extrinsic[i] - planes[i]) * (kExtrinsicScale / kLlrScale);
    }
    return ok;
}

// HARQ combining: adds `earlier` to the word's LLRs. Returns the rows whose parity it has LLRs for.
RowSet CodeBlocks::add_earlier(std::span<const Llr> earlier) {
    require_size("a soft buffer", earlier.size(), soft_bits());
    const auto sums = scratch(word_llrs_, soft_bits());
    std::ranges::fill(sums.subspan(loaded_bits_), 0);
    std::ranges::transform(sums, earlier, sums.begin(), [](int a, int b) -> Llr {
        return std::clamp(a + b, -kMaxChannelLlr, kMaxChannelLlr);
    });
    RowSet rows = 0;
    for (size_t row = 0; row < code().rows(); ++row)
        if (std::ranges::any_of(earlier.subspan(code().word_bits(row), code().z()),
                                std::identity()))
            rows |= RowSet{1} << row;
    return rows;
}

const RateMatcher& CodeBlocks::matcher(size_t block) const {
    return extent(block).count * qm_ == short_.sent_bits() ? short_ : long_;
}

}  // namespace gr::zakotfs
