# `cpack` makes a Debian package for the system that it runs on. scripts/deb does that.
set(CPACK_GENERATOR DEB)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_PACKAGE_CONTACT "The gr-zakotfs developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Zak-OTFS modem for GNU Radio")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Blocks, flowgraphs, a Python library and the zakotfs command, for links with high Doppler.")
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_STRIP_FILES ON)

set(python ${Python_VERSION_MAJOR}.${Python_VERSION_MINOR})
set(needed "python3 (>= ${python})" "python3 (<< ${python}.999)" gnuradio)
foreach(name click cryptography matplotlib numpy pyqt5 pyqtgraph scipy threadpoolctl tqdm uhd yaml
             zmq)
    list(APPEND needed python3-${name})
endforeach()
list(JOIN needed ", " CPACK_DEBIAN_PACKAGE_DEPENDS)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libopenblas0-pthread, uhd-host, python3-soapysdr, iproute2, iputils-ping")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "iperf3, python3-soxr")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${PROJECT_SOURCE_DIR}/cmake/deb/postinst ${PROJECT_SOURCE_DIR}/cmake/deb/prerm)
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/gr-zakotfs RENAME copyright)
include(CPack)
