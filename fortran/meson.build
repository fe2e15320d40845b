kernel_sources = files(
  'background_stepper.f90',
  'base.f90',
  'bessel_sums.f90',
  'chosen_triples.f90',
  'correlation.f90',
  'collocation.f90',
  'fields_motion.f90',
  'fields_stepper.f90',
  'folding.f90',
  'formula_maps.f90',
  'heavy_stepper.f90',
  'implicit.f90',
  'mode_legs.f90',
  'mode_stepper.f90',
  'motion.f90',
  'one_field_motion.f90',
  'piecewise.f90',
  'python_api.f90',
  'quadrature.f90',
  'runge_kutta.f90',
  'sandwiches.f90',
  'scattered.f90',
  'splines.f90',
  'step_matrices.f90',
  'stiff_motion.f90',
  'tile_product.f90',
  'time_integrals.f90',
)

# Meson does not follow Fortran's include lines, so it compiles a copy that depends on both files.
kernel_sources += custom_target(
  input: 'formula_machine.f90',
  output: 'formula_machine.f90',
  depend_files: 'formula_steps.inc',
  command: [python, '-c', 'import shutil, sys; shutil.copyfile(*sys.argv[1:])', '@INPUT@', '@OUTPUT@'],
)

numpy_paths = run_command(
  python,
  ['-c', 'import numpy, numpy.f2py; print(numpy.get_include()); print(numpy.f2py.get_include())'],
  check: true,
).stdout().strip().splitlines()
f2py_runtime = declare_dependency(
  compile_args: ['-I' + numpy_paths[0], '-I' + numpy_paths[1]],
  sources: fs.copyfile(numpy_paths[1] / 'fortranobject.c'),
)

openmp = dependency('openmp', language: 'fortran', required: false)
if not openmp.found()
  warning('The Fortran compiler has no OpenMP, so the kernels will use one thread.')
endif

# The kernels are built once for any processor and once for AVX2; the choice is made at import.
variants = {'_kernels': []}
avx2_flags = ['-mavx2', '-mfma']
if host_machine.cpu_family() == 'x86_64' and fortran.has_multi_arguments(avx2_flags)
  variants += {'_kernels_avx2': avx2_flags}
endif
fortran_flags = fortran.get_supported_arguments(
  '-std=f2008',
  '-frecursive',  # no static work arrays, so that calls from several threads are safe
  '-fopenmp-simd',
  '-fno-loop-unroll-and-jam',  # it turns the integrals' contiguous loads into gathers
  '-finline-limit=2000',  # the stepper's helpers must be inlined to keep its state in registers
  '-fno-tree-loop-distribute-patterns',  # short vector loops beat calls of memcpy
  '-fno-semantic-interposition',
)

foreach name, vector_flags : variants
  numerics = static_library(
    name + '_numerics',
    kernel_sources,
    fortran_args: fortran_flags + vector_flags,
    dependencies: openmp,
    pic: true,
  )
  signatures = configure_file(
    input: 'kernels.pyf.in',
    output: name + '.pyf',
    configuration: {'name': name},
  )
  wrappers = custom_target(
    input: signatures,
    output: [name + 'module.c', name + '-f2pywrappers2.f90'],
    command: [python, '-m', 'numpy.f2py', '@INPUT@', '--build-dir', '@OUTDIR@', '--quiet'],
  )
  python.extension_module(
    name,
    wrappers,
    link_with: numerics,
    dependencies: [f2py_runtime, openmp],
    link_language: 'fortran',
    subdir: 'pyprimodal',
    install: true,
  )
endforeach
