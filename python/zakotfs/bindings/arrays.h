// SPDX-License-Identifier: GPL-3.0-or-later
// Checked views of numpy arrays, shared by the bindings.
#pragma once

#include <gnuradio/zakotfs/dsp/matrix.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <span>
#include <vector>

namespace py = pybind11;

/// A C-contiguous array. Bind it with array_arg(), so that any other type or layout is a
/// TypeError and never a silent copy. The kernels check the sizes of the spans they are given.
template <class T>
using Array = py::array_t<T, py::array::c_style>;

using Samples = Array<std::complex<float>>;
using Reals = Array<float>;

inline py::arg array_arg(const char* name) { return py::arg(name).noconvert(); }

template <class T>
std::span<const T> view(const Array<T>& array) {
    return {array.data(), static_cast<size_t>(array.size())};
}

template <class T>
std::span<T> writable(Array<T>& array) {
    return {array.mutable_data(), static_cast<size_t>(array.size())};
}

template <class T>
std::vector<T> copy_of(const Array<T>& array) {
    return {array.data(), array.data() + array.size()};
}

inline gr::zakotfs::Matrix matrix_of(const Samples& array) {
    if (array.ndim() != 2) throw py::value_error("a matrix has 2 dimensions");
    return {int(array.shape(0)), int(array.shape(1)), view(array)};
}

/// Calls f(args...) without the GIL. The arguments are evaluated while it is still held.
template <class F, class... Args>
auto without_gil(F&& f, Args&&... args) {
    py::gil_scoped_release release;
    return std::invoke(std::forward<F>(f), std::forward<Args>(args)...);
}
