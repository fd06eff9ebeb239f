// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/coding/qam.h>

#include <algorithm>

namespace gr::zakotfs {

/// Calls `attempt` with a code block's symbols. If that fails and they contradict their variances,
/// it corrects `received.noise_scale` and tries once more.
template <class Attempt>
bool decode_with_noise_refit(unsigned qm, Observations& received, Attempt attempt) {
    // A noise estimate that is wrong by less than this factor (0.8 dB) does not justify a retry.
    constexpr float kMismatch = 1.2f;
    if (attempt(received)) return true;
    const float scale = fit_noise_scale(qm, received);
    if (std::max(scale / received.noise_scale, received.noise_scale / scale) < kMismatch)
        return false;
    received.noise_scale = scale;
    return attempt(received);
}

}  // namespace gr::zakotfs
