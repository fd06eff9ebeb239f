// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/coding/span_codec.h>

#include <gnuradio/zakotfs/coding/scrambler.h>

#include "check.h"
#include "coding/bits.h"
#include "coding/noise_refit.h"
#include "coding/scratch.h"

#include <cstring>
#include <numeric>

namespace gr::zakotfs {
namespace {

// A code block's symbols are scattered over the span, so each is fetched this many symbols early.
constexpr size_t kPrefetchSymbols = 48;

// Returns the interleaver's stride. 377 / 987 is a ratio of Fibonacci numbers, close to the golden
// section 0.382, and steps of that size spread any run of symbols evenly over the whole span.
size_t golden_stride(size_t symbols) {
    size_t stride = symbols * 377 / 987;
    while (std::gcd(stride, symbols) != 1) ++stride;
    return stride;
}

}  // namespace

SpanCodec::SpanCodec(const SpanFormat& format)
    : format_(format),
      codec_(LdpcCode(format.base_graph, 8 * format.message_bytes + crc_length(Crc::k24B)),
             Crc::k24B, format.blocks, format.qm, format.symbols, format.rv),
      stride_(golden_stride(format.symbols)) {}

template <class Visit>
void SpanCodec::each_symbol(size_t block, Visit visit) const {
    const auto [first, count] = codec_.extent(block);
    const size_t size = format_.symbols;
    const size_t stride = stride_;
    for (size_t i = 0, place = first * stride % size; i < count; ++i) {
        visit(i, place);
        // This is (place + stride) % size, because a subtraction that underflows is very large.
        place = std::min(place + stride, place + stride - size);
    }
}

void SpanCodec::encode(std::span<const uint8_t> messages, uint32_t c_init, std::span<cfloat> out) {
    const size_t bytes = format_.message_bytes;
    require_size("the messages", messages.size(), format_.blocks * bytes);
    require_size("the symbols", out.size(), format_.symbols);
    scramble(c_init);
    for (size_t block = 0; block < format_.blocks; ++block) {
        map_block(block, messages.subspan(block * bytes, bytes));
        each_symbol(block, [&](size_t i, size_t place) { out[place] = symbols_[i]; });
    }
}

bool SpanCodec::decode(Observations received, uint32_t c_init, int max_iterations,
                       const Progress& progress, std::span<cfloat> means,
                       std::span<float> variances, AfterFailure after_failure) {
    const size_t bytes = format_.message_bytes;
    const size_t bits = soft_bits();
    const size_t qm = format_.qm;
    require_size("the symbols", received.symbols.size(), format_.symbols);
    require_size("the variances", received.variances.size(), format_.symbols);
    require_size("the status", progress.status.size(), format_.blocks);
    require_size("the messages", progress.messages.size(), format_.blocks * bytes);
    require_size("the soft buffer", progress.soft.size(), format_.blocks * bits);
    if (!progress.earlier.empty())
        require_size("the earlier soft buffer", progress.earlier.size(), progress.soft.size());
    if (!means.empty()) require_size("the means", means.size(), format_.symbols);
    require_size("the posterior variances", variances.size(), means.size());
    scramble(c_init);

    const size_t lead = kPrefetchSymbols * stride_ % format_.symbols;
    bool ok = true;
    for (size_t block = 0; block < format_.blocks; ++block) {
        if (progress.status[block] != kFailed) continue;
        const size_t first = codec_.extent(block).first;
        const size_t count = codec_.extent(block).count;
        const auto symbols = scratch(symbols_, count);
        const auto noise = scratch(noise_, count);
        each_symbol(block, [&](size_t i, size_t place) {
            const size_t later = std::min(place + lead, place + lead - format_.symbols);
            __builtin_prefetch(&received.symbols[later]);
            __builtin_prefetch(&received.variances[later]);
            std::memcpy(&symbols[i], &received.symbols[place], sizeof(cfloat));
            noise[i] = received.variances[place];
        });
        const auto flips = std::span(scrambling_).subspan(first, count);
        const auto planes = scratch(planes_, count * qm);
        const auto extrinsic = scratch(extrinsic_, means.empty() ? 0 : count * qm);
        const auto earlier = progress.earlier.empty()
                                 ? progress.earlier
                                 : progress.earlier.subspan(block * bits, bits);
        Observations own{symbols, noise, received.noise_scale};
        const bool is_tried = ok || after_failure == kDecodeRest;
        const auto attempt = [&](Observations scaled) {
            demap_qam(qm, scaled, flips, planes);
            return codec_.decode(block, planes, earlier, is_tried ? max_iterations : 0, extrinsic);
        };
        const bool passed = is_tried ? decode_with_noise_refit(qm, own, attempt) : attempt(own);
        received.noise_scale = own.noise_scale;
        if (passed) {
            pack_bits(codec_.message().data(), progress.messages.subspan(block * bytes, bytes));
            progress.status[block] = kDecoded;
            continue;
        }
        if (after_failure == kStop) return false;
        ok = false;
        codec_.save(progress.soft.subspan(block * bits, bits));
        if (means.empty()) continue;
        estimate_qam(qm, own, flips, extrinsic, scratch(means_, count), scratch(variances_, count));
        each_symbol(block, [&](size_t i, size_t place) {
            means[place] = means_[i];
            variances[place] = variances_[i];
        });
    }
    if (ok || means.empty()) return ok;
    // A turbo pass follows, for which the decoded code blocks serve as known symbols.
    for (size_t block = 0; block < format_.blocks; ++block) {
        if (progress.status[block] != kDecoded) continue;
        map_block(block, progress.messages.subspan(block * bytes, bytes));
        each_symbol(block, [&](size_t i, size_t place) {
            means[place] = symbols_[i];
            variances[place] = 0;
        });
        progress.status[block] = kFedBack;
    }
    return ok;
}

void SpanCodec::scramble(uint32_t c_init) {
    gold_sequence(c_init, format_.qm, scratch(scrambling_, format_.symbols));
}

void SpanCodec::map_block(size_t block, std::span<const uint8_t> message) {
    const auto [first, count] = codec_.extent(block);
    unpack_bits(message, codec_.message().data());
    attach_crc(Crc::k24B, codec_.message());
    const auto labels = scratch(labels_, count);
    codec_.encode(block, labels);
    map_qam(format_.qm, labels, std::span(scrambling_).subspan(first, count),
            scratch(symbols_, count));
}

}  // namespace gr::zakotfs
