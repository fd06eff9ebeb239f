// SPDX-License-Identifier: GPL-3.0-or-later
// The equalizer's last step, which keeps the data points of a frame and drops the others.
// Highway includes this once for each back end.
#if defined(ZAKOTFS_LANE_OUTPUT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ZAKOTFS_LANE_OUTPUT_INL_H
#undef ZAKOTFS_LANE_OUTPUT_INL_H
#else
#define ZAKOTFS_LANE_OUTPUT_INL_H
#endif

#include "receive/equalizer_state.h"
#include "dsp/lanes-inl.h"

#include <cstring>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

constexpr uint8_t kAllData[16] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

/// Returns whether a whole vector of points, from index `point` on, holds data in every frame.
HWY_INLINE bool is_all_data(const Equalizer::State& state, int point) {
    return point + kLanes <= state.carriers &&
           !std::memcmp(&state.is_always_data[point], kAllData, kLanes);
}

/// Takes `run` consecutive points of one frame, starting at index `point` of the slot. Writes those
/// that hold data to the slot's output from symbol `to` on, and returns their number.
/// `is_all` is the result of is_all_data(), which spares most frames a look at their own layout.
HWY_INLINE int write_data(const EqualizerConfig& config, const SlotArguments& slot, Complex x,
                          Real errors, int point, int run, int to, bool is_all) {
    const uint8_t* is_data = &config.is_data[point];
    if (is_all || (run == kLanes && !std::memcmp(is_data, kAllData, kLanes))) {
        store(slot.mean ? x + load(slot.mean + point) : x, slot.out + to);
        store(errors, slot.variance + to);
        // Each frame is its own output stream, and the hardware prefetcher cannot follow so many.
        __builtin_prefetch(slot.out + to + 2 * kLanes, 1);
        __builtin_prefetch(slot.out + to + 2 * kLanes + kLanes / 2, 1);
        __builtin_prefetch(slot.variance + to + 2 * kLanes, 1);
        return kLanes;
    }
    cfloat symbols[kLanes];
    float variances[kLanes];
    store(x, symbols);
    store(errors, variances);
    int count = 0;
    for (int i = 0; i < run; ++i) {
        if (!is_data[i]) continue;
        slot.out[to + count] = slot.mean ? symbols[i] + slot.mean[point + i] : symbols[i];
        slot.variance[to + count++] = variances[i];
    }
    return count;
}

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
