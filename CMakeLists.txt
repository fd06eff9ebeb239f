cmake_minimum_required(VERSION 3.22)
file(STRINGS python/zakotfs/__init__.py version REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(gr-zakotfs VERSION ${version} LANGUAGES CXX)

option(ZAKOTFS_WERROR "Treat compiler warnings as errors" OFF)
option(ZAKOTFS_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(ZAKOTFS_FETCH_HIGHWAY "Fetch Highway even if the system has it" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -Wshadow -Wno-psabi $<$<BOOL:${ZAKOTFS_WERROR}>:-Werror>)
if(ZAKOTFS_SANITIZE)
    # The checks left out take minutes to compile in the unrolled loops, and ASan covers most.
    add_compile_options(-O1 -fsanitize=address,undefined -fno-sanitize-recover=all
                        -fno-sanitize=null,pointer-overflow,object-size
                        -fno-sanitize-address-use-after-scope)
    add_link_options(-fsanitize=address,undefined)
endif()

include(GNUInstallDirs)
include(cmake/libraries.cmake)
include(cmake/python.cmake)
find_package(pybind11 CONFIG QUIET)
if(NOT pybind11_FOUND)
    message(FATAL_ERROR "gr-zakotfs needs pybind11. Run: sudo apt-get install pybind11-dev")
endif()

if(SKBUILD)
    set(GR_PYTHON_DIR .)
elseif(NOT GR_PYTHON_DIR)
    # A folder under the prefix that this Python searches, or else the usual one.
    execute_process(
        COMMAND ${Python_EXECUTABLE} -c "import os, site, sys
prefix = os.path.join(sys.argv[1], '')
known = [p[len(prefix):] for p in site.getsitepackages() if p.startswith(prefix + 'lib')]
print((known + ['lib/python%d.%d/site-packages' % sys.version_info[:2]])[0])" ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

add_subdirectory(lib)
add_subdirectory(python/zakotfs)

if(NOT SKBUILD)
    include(cmake/install.cmake)
    include(cmake/deb.cmake)
    enable_testing()
    foreach(folder blocks channels cli coding compatibility instruments link project radio receive
                   recordings sim transfer waveform)
        add_test(NAME ${folder} COMMAND ${PROJECT_SOURCE_DIR}/scripts/test tests/${folder})
        set_tests_properties(${folder} PROPERTIES ENVIRONMENT ZAKOTFS_BUILD=${PROJECT_BINARY_DIR})
    endforeach()
endif()
