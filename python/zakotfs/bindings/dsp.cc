// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/zakotfs/dsp/fir_filter.h>
#include <gnuradio/zakotfs/dsp/limiter.h>
#include <gnuradio/zakotfs/dsp/multipath.h>
#include <gnuradio/zakotfs/dsp/ofdm.h>
#include <gnuradio/zakotfs/dsp/peak_canceller.h>
#include <gnuradio/zakotfs/dsp/zak_transform.h>

using namespace gr::zakotfs;
using namespace py::literals;

namespace {

void bind_transform(py::module_& m) {
    py::class_<ZakTransform> transform(m, "ZakTransform");
    transform.def(py::init<int, int>(), "delay_bins"_a, "doppler_bins"_a);
    for (auto [name, method] :
         {std::pair{"idfzt", &ZakTransform::idfzt}, {"dfzt", &ZakTransform::dfzt}})
        transform.def(
            name,
            [method = method](const ZakTransform& self, const Samples& in, Samples& out) {
                without_gil(method, self, view(in), writable(out));
            },
            array_arg("in"), array_arg("out"));
}

void bind_channel(py::module_& m) {
    m.attr("INTERPOLATOR_LATENCY") = kInterpolatorLatency;
    py::class_<Multipath>(m, "Multipath")
        .def(py::init([](const Array<double>& delays) { return Multipath(view(delays)); }),
             array_arg("delays"))
        .def(
            "set_paths",
            [](Multipath& self, const Samples& gains, const Array<double>& dopplers) {
                self.set_paths(view(gains), view(dopplers));
            },
            array_arg("gains"), array_arg("dopplers"))
        .def(
            "apply",
            [](Multipath& self, const Samples& in, Samples& out) {
                without_gil(&Multipath::apply, self, view(in), writable(out));
            },
            array_arg("in"), array_arg("out"));
    py::class_<ClockOffset>(m, "ClockOffset")
        .def(py::init<double>(), "ppm"_a)
        .def("max_output", &ClockOffset::max_output)
        .def(
            "apply",
            [](ClockOffset& self, const Samples& in, Samples& out) {
                return without_gil(&ClockOffset::apply, self, view(in), writable(out));
            },
            array_arg("in"), array_arg("out"));
}

void bind_ofdm(py::module_& m) {
    py::class_<Ofdm>(m, "Ofdm")
        .def(py::init<int, int>(), "fft_size"_a, "carriers"_a)
        .def(
            "modulate",
            [](const Ofdm& self, const Samples& carriers, const std::vector<int>& prefixes,
               Samples& out) {
                without_gil(&Ofdm::modulate, self, view(carriers), prefixes, writable(out));
            },
            array_arg("carriers"), "prefixes"_a, array_arg("out"))
        .def(
            "demodulate",
            [](const Ofdm& self, const Samples& bodies, Samples& carriers) {
                without_gil(&Ofdm::demodulate, self, view(bodies), writable(carriers));
            },
            array_arg("bodies"), array_arg("carriers"));
    py::class_<FirFilter>(m, "FirFilter")
        .def(py::init([](const Reals& taps) { return FirFilter(view(taps)); }), array_arg("taps"))
        .def(
            "apply",
            [](FirFilter& self, const Samples& in, Samples& out) {
                without_gil(&FirFilter::apply, self, view(in), writable(out));
            },
            array_arg("in"), array_arg("out"));
}

void bind_peak_canceller(py::module_& m) {
    using Taps = std::vector<float>;
    py::class_<PeakCanceller>(m, "PeakCanceller")
        .def(py::init([](const std::vector<std::pair<Taps, Taps>>& filters) {
                 std::vector<PeakCanceller::Stage> stages;
                 for (const auto& [interpolator, pulse] : filters)
                     stages.push_back({interpolator, pulse});
                 return PeakCanceller(std::move(stages));
             }),
             "stages"_a)
        .def_property_readonly("latency", &PeakCanceller::latency)
        .def("restart", &PeakCanceller::restart, "threshold"_a)
        .def(
            "apply",
            [](PeakCanceller& self, const Samples& in, Samples& out) {
                without_gil(&PeakCanceller::apply, self, view(in), writable(out));
            },
            array_arg("in"), array_arg("out"));
}

}  // namespace

void bind_dsp(py::module_& m) {
    bind_transform(m);
    bind_channel(m);
    bind_ofdm(m);
    bind_peak_canceller(m);
    m.def(
        "scale_and_limit",
        [](const Samples& in, float gain, Samples& out) {
            without_gil(scale_and_limit, view(in), gain, writable(out));
        },
        array_arg("in"), "gain"_a, array_arg("out"));
}
