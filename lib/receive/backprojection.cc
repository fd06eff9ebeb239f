// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD kernel of Equalizer::backproject: out = G^H diag(weights) (received - G channel).
#include "dsp/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/backprojection.cc"
#include <hwy/foreach_target.h>

#include "receive/lane_channel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

void backproject_frames(Equalizer::State& s, int first, const SlotArguments& slot) {
    const float m = float(s.config.delay_bins);
    const LaneChannel h(s, 0, first, slot.channel, 1 / m);
    Complex* const x = as<Complex>(s.direction);  // The transmitted subcarriers.
    Complex* const y = as<Complex>(s.product);    // G channel, the predicted reception.
    Complex* const r = as<Complex>(s.residual);   // The weighted residual.
    h.load_points(slot.mean, 1, x);
    h.to_carriers(x);
    h.apply(x, y);
    const auto scale_carriers = [&](Complex* values, float factor) HWY_ATTR {
        if (!slot.by_carrier) return;
        for (int i = 0; i < h.size; ++i)
            values[s.carrier_position[i]] =
                values[s.carrier_position[i]] * splat(slot.by_carrier[i] * factor);
    };
    scale_carriers(y, 1);
    h.to_points(y);
    if (slot.received) h.load_points(slot.received, 1, r);
    if (slot.received && slot.by_carrier) {
        h.to_carriers(r);
        scale_carriers(r, 1 / m);
        h.to_points(r);
    }
    const auto offsets = h.frame_offsets(h.size);
    for (int i = 0; i < h.size; ++i) {
        const int at = s.point_position[i];
        const Real weight = hn::GatherIndex(Tag(), slot.weights + first * h.size + i, offsets);
        const Complex residual = (slot.received ? r[at] : zero()) - y[at];
        r[at] = residual * (weight * splat(1 / m));
        if (!slot.variance) continue;
        float powers[kLanes];
        store(norm(residual), powers);
        for (int f = 0; f < h.count; ++f) slot.variance[(first + f) * h.size + i] = powers[f];
    }
    h.to_carriers(r);
    scale_carriers(r, 1);
    const auto write = [&](int term, int i, Complex value) HWY_ATTR {
        cfloat lanes[kLanes];
        const Complex product = mul_conj(value, x[s.carrier_position[i]]);
        cfloat* const to = slot.out + (term * h.size + i) * s.config.frames + first;
        if (h.count == kLanes) return store(product, to);
        store(product, lanes);
        // A loop of fixed length is unrolled, which is several times faster than a call of memmove.
        for (int f = 0; f < kLanes; ++f)
            if (f < h.count) to[f] = lanes[f];
    };
    h.each_adjoint_term(
        r,
        [&]() HWY_ATTR {
            for (int i = 0; i < h.size; ++i) write(0, i, r[s.carrier_position[i]]);
        },
        [&](int p, const Complex* term) HWY_ATTR {
            for (int i = 0; i < h.size; ++i) write(p, i, term[i]);
        });
}

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes

namespace gr::zakotfs::HWY_NAMESPACE {

void backproject_lanes(Equalizer::State& state, const SlotArguments& slot) {
    for (int first = 0; first < state.config.frames; first += lanes::kLanes)
        lanes::backproject_frames(state, first, slot);
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {

HWY_EXPORT(backproject_lanes);

void backproject_slot(Equalizer::State& state, const SlotArguments& slot) {
    HWY_DYNAMIC_DISPATCH(backproject_lanes)(state, slot);
}

}  // namespace gr::zakotfs
#endif
