// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::zakotfs {

/// A log-likelihood ratio ln(P(0) / P(1)) in fixed point. Zero is an erasure.
using Llr = int8_t;

/// The number of fixed-point steps in one unit of LLR. This is the finest scale at which
/// ln(1 + exp(-x)) rounds to zero within the 16 entries of a SIMD table lookup.
constexpr float kLlrScale = 6.0f;

/// The largest magnitude of a channel LLR. It is low enough for two parity checks to overrule a
/// wrong one.
constexpr int kMaxChannelLlr = 60;

}  // namespace gr::zakotfs
