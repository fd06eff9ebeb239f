# What an install by CMake has beyond the Python package. A wheel has the package alone.
include(CMakePackageConfigHelpers)

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-zakotfs)
write_basic_package_version_file(gnuradio-zakotfsConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS gnuradio-zakotfs EXPORT targets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT targets NAMESPACE gnuradio:: FILE gnuradio-zakotfsTargets.cmake
        DESTINATION ${config_dir})
install(FILES cmake/gnuradio-zakotfsConfig.cmake cmake/libraries.cmake
              ${PROJECT_BINARY_DIR}/gnuradio-zakotfsConfigVersion.cmake
        DESTINATION ${config_dir})
install(DIRECTORY include/ TYPE INCLUDE)

install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
install(DIRECTORY apps/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/zakotfs
        FILES_MATCHING PATTERN *.grc)

cmake_path(ABSOLUTE_PATH GR_PYTHON_DIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE packages)
file(RELATIVE_PATH packages_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${packages})
configure_file(apps/zakotfs.in bin/zakotfs @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/zakotfs TYPE BIN)
