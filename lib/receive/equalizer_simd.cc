// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/equalizer_simd.cc"
#include <hwy/foreach_target.h>

#include "receive/lane_solver-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {

Solution equalize_lanes(Equalizer::State& state, const SlotArguments& slot) {
    Solution all;
    for (int first = 0; first < state.config.frames; first += lanes::kLanes) {
        const Solution some = lanes::Solver(state, first, slot).run();
        all = {std::max(all.steps, some.steps), all.is_short || some.is_short};
    }
    return all;
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {

HWY_EXPORT(equalize_lanes);

Solution equalize_slot(Equalizer::State& state, const SlotArguments& slot) {
    return HWY_DYNAMIC_DISPATCH(equalize_lanes)(state, slot);
}

}  // namespace gr::zakotfs
#endif
