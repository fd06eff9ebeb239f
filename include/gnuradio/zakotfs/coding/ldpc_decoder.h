// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/coding/crc.h>
#include <gnuradio/zakotfs/coding/ldpc_code.h>
#include <gnuradio/zakotfs/coding/llr.h>

#include <array>

namespace gr::zakotfs {

/// Layered sum-product decoding in 8 bits, with the checks of a layer in the SIMD lanes.
/// Every back end gives the same result, bit for bit. Memory is allocated at the first use.
class LdpcDecoder {
public:
    explicit LdpcDecoder(LdpcCode code) : code_(std::move(code)) {}

    const LdpcCode& code() const { return code_; }

    /// Loads a code word. `rows` are the layers to use, and must include the core. `llrs` covers
    /// the word up to the parity of the last of these, with zeros where nothing was sent and
    /// magnitudes of at most kMaxChannelLlr. The values at the filler bits are ignored.
    void load(std::span<const Llr> llrs, RowSet rows);

    /// Runs one iteration over all layers.
    void iterate();

    /// Writes the hard decisions on the code().message_bits() bits, one in each byte.
    void decide(std::span<uint8_t> message) const;

    /// Iterates until the decisions satisfy the core rows and `crc`, and then returns true. A bit
    /// about which nothing is known satisfies no row, so erasures never pass as the all-zero word.
    /// Gives up after `max_iterations`, or sooner if the beliefs have stopped changing; the
    /// word then still passes if `crc` holds and at most one check of the core in 64 fails.
    /// Either way `message` gets the code().message_bits() decisions.
    ///
    /// If not empty, `beliefs` (as long as the loaded word) gets the a-posteriori LLRs of a
    /// failed word in fixed-point steps, averaged over the iterations.
    bool decode(Crc crc, int max_iterations, std::span<uint8_t> message,
                std::span<float> beliefs = {});

    /// The working memory, as the SIMD kernels see it.
    struct State {
        /// Each column's a-posteriori LLRs, twice in a row so that any rotation is contiguous.
        Llr* posteriors;
        size_t column_stride;
        /// Each edge's last messages from its checks.
        Llr* messages;
        size_t edge_stride;
        /// A column stays rotated as the last layer wrote it: place i holds bit i + rotation.
        std::array<uint16_t, LdpcCode::kMaxColumns> rotations;
        /// The rows that have sent messages.
        RowSet started;

        Llr* column(size_t index) const { return posteriors + index * column_stride; }

        /// The column of `edge`, in the order of the edge's checks.
        const Llr* rotated(LdpcCode::Edge edge, size_t z) const {
            const size_t rotation = rotations[edge.column];
            return column(edge.column) + (edge.shift + (edge.shift < rotation ? z : 0) - rotation);
        }

        const Llr* in_order(uint16_t index, size_t z) const { return rotated({index, 0}, z); }
    };

private:
    void update(RowSet rows);
    bool solved(Crc crc, size_t tolerated, std::span<uint8_t> message) const;

    LdpcCode code_;
    RowSet rows_ = 0;
    std::vector<Llr> memory_;
    State state_{};
};

}  // namespace gr::zakotfs
