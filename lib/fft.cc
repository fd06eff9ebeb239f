// SPDX-License-Identifier: GPL-3.0-or-later
#include "fft.h"

#include <mutex>

namespace gr::zakotfs {
namespace {

std::mutex planner;  // FFTW's planner is not thread-safe

fftwf_complex* raw(const cfloat* data) {
    return reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(data));
}

}  // namespace

Fft::Fft(int size, Direction direction, int count) {
    Aligned<cfloat> in(static_cast<size_t>(size) * count), out(in.size());
    const std::lock_guard lock(planner);
    plan_ = fftwf_plan_many_dft(1, &size, count, raw(in.data()), nullptr, 1, size, raw(out.data()),
                                nullptr, 1, size, direction, FFTW_ESTIMATE);
}

Fft::~Fft() {
    const std::lock_guard lock(planner);
    fftwf_destroy_plan(plan_);
}

void Fft::operator()(const cfloat* in, cfloat* out) const {
    fftwf_execute_dft(plan_, raw(in), raw(out));
}

}  // namespace gr::zakotfs
