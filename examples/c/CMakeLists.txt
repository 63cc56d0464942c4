# cmake -S examples/c -B build/draw && cmake --build build/draw, with ctables installed in the active Python.
cmake_minimum_required(VERSION 3.15)
project(draw C)

find_package(Python3 REQUIRED COMPONENTS Interpreter)
execute_process(COMMAND ${Python3_EXECUTABLE} -c "import ctables; print(ctables.get_include(), end='')"
                OUTPUT_VARIABLE CTABLES_INCLUDE)
find_package(ctables REQUIRED CONFIG PATHS "${CTABLES_INCLUDE}")

add_executable(draw draw.c)
target_link_libraries(draw PRIVATE ctables::ctables)
