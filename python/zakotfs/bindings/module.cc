// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/zakotfs/dsp/simd.h>

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <exception>
#include <mutex>

void bind_coding(py::module_& m);
void bind_dsp(py::module_& m);
void bind_learner(py::module_& m);
void bind_receive(py::module_& m);
void bind_sync(py::module_& m);

namespace {

std::mutex parked_mutex;
std::string parked_error;

// When a USRP is unplugged, UHD throws from destructors and from its own threads, where nothing can
// catch the exception (https://github.com/EttusResearch/uhd/issues/803). std::terminate would abort
// the process. This handler records the error and puts the thread to sleep for good, so that a
// command can still save what it has received. Importing the module does not install it.
[[noreturn]] void park() {
    std::string what = "an unknown error";
    try {
        if (const auto error = std::current_exception()) std::rethrow_exception(error);
    } catch (const std::exception& error) {
        what = error.what();
    } catch (...) {
    }
    // The program cannot go on without its main thread, or while this thread holds the GIL.
    if (gettid() == getpid() || PyGILState_Check()) {
        std::fprintf(stderr, "Error: %s\n", what.c_str());
        _exit(1);
    }
    {
        const std::lock_guard lock(parked_mutex);
        parked_error = what;
    }
    for (;;) pause();
}

}  // namespace

PYBIND11_MODULE(_kernels, m) {
    m.doc() = "The C++ kernels of gnuradio.zakotfs. Private: use the Python modules around them.";
    m.def("simd_backends", &gr::zakotfs::simd_backends);
    m.def("simd_backend", &gr::zakotfs::simd_backend);
    m.def("force_simd_backend", &gr::zakotfs::force_simd_backend, py::arg("name"));
    m.def(
        "buffer_view",
        [](const py::capsule& buffer, const py::dtype& dtype, py::ssize_t count) {
            return py::array(dtype, count, buffer.get_pointer(), buffer);
        },
        "Returns an array over one of the buffers that GNU Radio hands to a Python block.");
    m.def(
        "park_failed_threads", [] { std::set_terminate(park); },
        "Replaces std::terminate for the whole process. Only the radio commands may call it.");
    m.def(
        "parked_error",
        [] {
            const std::lock_guard lock(parked_mutex);
            return parked_error;
        },
        "Returns the error of the last thread that was parked, or an empty string.");
    if (const char* name = std::getenv("ZAKOTFS_SIMD")) gr::zakotfs::force_simd_backend(name);
    bind_coding(m);
    bind_dsp(m);
    bind_receive(m);
    bind_learner(m);
    bind_sync(m);
}
