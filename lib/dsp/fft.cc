// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/fft.h"

#include <mutex>

namespace gr::zakotfs {
namespace {

// GNU Radio shares FFTW's planner. It plans from its own threads, and rejects its saved wisdom
// if the planner was first used without thread support.
void prepare_planner() {
    static std::once_flag once;
    std::call_once(once, [] {
        fftwf_init_threads();
        fftwf_make_planner_thread_safe();
    });
}

fftwf_complex* raw(const cfloat* data) {
    return reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(data));
}

}  // namespace

Fft::Fft(int size, Direction direction, int count) {
    Aligned<cfloat> in(static_cast<size_t>(size) * count);
    Aligned<cfloat> out(in.size());
    prepare_planner();
    plan_ = fftwf_plan_many_dft(1, &size, count, raw(in.data()), nullptr, 1, size, raw(out.data()),
                                nullptr, 1, size, direction, FFTW_ESTIMATE);
}

Fft::~Fft() { fftwf_destroy_plan(plan_); }

void Fft::operator()(const cfloat* in, cfloat* out) const {
    fftwf_execute_dft(plan_, raw(in), raw(out));
}

}  // namespace gr::zakotfs
