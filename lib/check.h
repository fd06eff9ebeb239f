// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <stdexcept>
#include <string>

namespace gr::zakotfs {

inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

inline void require_size(const char* what, size_t actual, size_t expected) {
    if (actual != expected)
        throw std::invalid_argument(std::string(what) + " holds " + std::to_string(actual) +
                                    " values, not " + std::to_string(expected));
}

/// How many whole units of `unit` values `actual` values make.
inline size_t require_multiple(const char* what, size_t actual, size_t unit) {
    if (actual % unit)
        throw std::invalid_argument(std::string(what) + " holds " + std::to_string(actual) +
                                    " values, not a multiple of " + std::to_string(unit));
    return actual / unit;
}

}  // namespace gr::zakotfs
