file(GLOB sources CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${sources})
target_link_libraries(_kernels PRIVATE gnuradio-zakotfs)
if(ZAKOTFS_SANITIZE)
    # With ASan, which checks bounds as it runs, GCC 14 warns wrongly inside pybind11.
    target_compile_options(_kernels PRIVATE -Wno-array-bounds -Wno-stringop-overread)
endif()

# The build tree holds an importable gnuradio.zakotfs: links to the sources beside the extension.
set(staged ${PROJECT_BINARY_DIR}/staged/gnuradio/zakotfs)
set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${staged})
file(MAKE_DIRECTORY ${staged})
file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.py)
file(GLOB folders CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */__init__.py)
list(TRANSFORM folders REPLACE "/__init__.py" "")
foreach(entry ${modules} ${folders})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${staged}/${entry} SYMBOLIC)
endforeach()
foreach(entry apps grc)
    file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${entry} ${staged}/${entry} SYMBOLIC)
endforeach()

set(package ${GR_PYTHON_DIR}/gnuradio/zakotfs)
install(TARGETS _kernels DESTINATION ${package})
install(DIRECTORY ./ ${PROJECT_SOURCE_DIR}/apps ${PROJECT_SOURCE_DIR}/grc DESTINATION ${package}
        FILES_MATCHING PATTERN *.py PATTERN *.grc PATTERN *.yml
        PATTERN __pycache__ EXCLUDE PATTERN bindings EXCLUDE REGEX "/apps/.*py$" EXCLUDE)
