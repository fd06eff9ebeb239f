// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <span>

namespace gr::zakotfs {

/// The sums from which a slot's SNR and Doppler spread are reported.
struct SlotMeasures {
    float received;  ///< The mean power of a received point.
    float gain;      ///< The channel's mean power in each pair of consecutive frames, summed.
    cfloat turn;     ///< The channel's correlation between the frames of each pair, summed.
};

/// Measures one slot from its received points and its channel's mean gains, (K, F). Only about 24
/// subcarriers of the gains are read. Arguments of the wrong size throw std::invalid_argument.
SlotMeasures measure_slot(std::span<const cfloat> points, std::span<const cfloat> gains,
                          int frames);

}  // namespace gr::zakotfs
