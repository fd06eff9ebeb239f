# Gives the target gnuradio::gnuradio-zakotfs.
include(${CMAKE_CURRENT_LIST_DIR}/libraries.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/gnuradio-zakotfsTargets.cmake)
