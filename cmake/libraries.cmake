# The libraries that the kernels link, for this build and for projects that find it.
find_package(PkgConfig QUIET)
find_package(Volk QUIET)
if(PkgConfig_FOUND)
    pkg_check_modules(FFTW3F QUIET IMPORTED_TARGET fftw3f)
    pkg_check_modules(HWY QUIET IMPORTED_TARGET libhwy)
endif()
if(NOT (FFTW3F_FOUND AND HWY_FOUND AND Volk_FOUND))
    message(FATAL_ERROR "gr-zakotfs needs FFTW, Highway and VOLK. "
                        "Run: sudo apt-get install pkg-config libfftw3-dev libhwy-dev libvolk2-dev")
endif()
