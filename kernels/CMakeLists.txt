cmake_minimum_required(VERSION 3.20)
project(gpuvol LANGUAGES NONE)

option(GPUVOL_EXTENSION "Build the CPU extension" ON)
set(GPUVOL_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")

# CuPy compiles the CUDA sources at first use, and Python reads struct layouts from the headers.
install(DIRECTORY ./ DESTINATION gpuvol/kernels FILES_MATCHING PATTERN "*.h" PATTERN "*.cu")

if(NOT GPUVOL_EXTENSION)
  return()
endif()

enable_language(CXX)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(GPUVOL_INSTRUCTION_SETS "baseline;avx2;avx512" CACHE STRING "One module is built for each")
else()
  set(GPUVOL_INSTRUCTION_SETS "baseline" CACHE STRING "One module is built for each")
endif()
set(GPUVOL_OPTIMISE "-O2;-ftree-vectorize" CACHE STRING "The kernels unroll by themselves")
set(flags_avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512bw -mavx512vl)

file(GLOB sources CONFIGURE_DEPENDS cpu/*.cpp)
foreach(instruction_set IN LISTS GPUVOL_INSTRUCTION_SETS)
  set(module _cpu_${instruction_set})
  Python_add_library(${module} MODULE ${sources})
  if(NOT WIN32)
    set_target_properties(${module} PROPERTIES SUFFIX ".abi3.so")
  endif()
  set_target_properties(${module} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_compile_features(${module} PRIVATE cxx_std_17)
  target_compile_definitions(${module} PRIVATE
    Py_LIMITED_API=0x030B0000 GPUVOL_INSTRUCTION_SET=${instruction_set})
  # No fused multiply-add unless asked for, so that every build draws the same points.
  target_compile_options(${module} PRIVATE
    ${GPUVOL_OPTIMISE} -Wall -Wextra -ffp-contract=off -fno-math-errno ${flags_${instruction_set}})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Both throw a std::bad_alloc. The first would tie a wheel to the libstdc++ of GCC 11 or later.
    target_compile_definitions(${module} PRIVATE __throw_bad_array_new_length=__throw_bad_alloc)
  endif()
  if(GPUVOL_SANITIZE)
    # Forced inlining would multiply the instrumented code, and the time to compile it.
    target_compile_options(${module} PRIVATE -fsanitize=${GPUVOL_SANITIZE}
      -fno-sanitize-recover=all -O1 -g1 -fno-omit-frame-pointer -fno-inline -Dalways_inline=)
    target_link_options(${module} PRIVATE -fsanitize=${GPUVOL_SANITIZE})
  endif()
  target_link_libraries(${module} PRIVATE Threads::Threads)
  install(TARGETS ${module} LIBRARY DESTINATION gpuvol)
endforeach()
