// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

namespace gr::zakotfs {

/// The levels of one axis of a QAM with kBits bits on each axis, by label (TS 38.211 5.1).
/// Bit 0 is the sign, and each later bit folds the range in half again.
template <unsigned kBits>
inline constexpr std::array<float, 1u << kBits> kAxisLevels = [] {
    // 1 / sqrt(2, 10, 42, 170), for unit mean energy.
    constexpr double kUnits[] = {0.7071067811865475, 0.31622776601683794, 0.1543033499620919,
                                 0.07669649888473704};
    std::array<float, 1u << kBits> levels{};
    for (unsigned label = 0; label < levels.size(); ++label) {
        int level = 0;
        for (unsigned bit = kBits; bit--;)
            level = (label >> bit & 1 ? -1 : 1) * ((1 << (kBits - 1 - bit)) - level);
        levels[label] = static_cast<float>(level * kUnits[kBits - 1]);
    }
    return levels;
}();

}  // namespace gr::zakotfs
