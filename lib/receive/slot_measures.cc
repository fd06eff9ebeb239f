// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/receive/slot_measures.h>

#include "check.h"
#include "dsp/sample_ops.h"

#include <algorithm>

namespace gr::zakotfs {

SlotMeasures measure_slot(std::span<const cfloat> points, std::span<const cfloat> gains,
                          int frames) {
    require(frames > 0 && !points.empty(), "a slot has frames and points");
    require_size("gains", gains.size(), points.size());
    const size_t carriers = require_multiple("points", points.size(), frames);
    const Moments m = moments(points);
    float gain = 0;
    float count = 0;
    cfloat turn = 0;
    for (size_t i = 0; i < carriers; i += std::max<size_t>(carriers / 24, 1)) {
        for (size_t at = i * frames + 1; at < (i + 1) * frames; ++at) {
            gain += (std::norm(gains[at]) + std::norm(gains[at - 1])) / 2;
            turn += gains[at] * std::conj(gains[at - 1]);
        }
        ++count;
    }
    return {m.variance + std::norm(m.mean), gain / count, turn / count};
}

}  // namespace gr::zakotfs
