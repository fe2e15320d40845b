reader = static_library(
  'primodal',
  'primodal.f90',
  # -frecursive forbids static work arrays, so that calls from several threads are safe.
  fortran_args: fortran.get_supported_arguments('-std=f2008', '-frecursive'),
  implicit_include_directories: false,
  pic: true,
  install: true,
)

# Meson installs no .mod file, so it is copied out of the library's private folder. It gets a
# folder of its own because pkg-config drops -I/usr/include, where gfortran does not look.
custom_target(
  input: reader,
  output: 'primodal.mod',
  command: [find_program('cp'), reader.full_path() + '.p' / 'primodal.mod', '@OUTPUT@'],
  install: true,
  install_dir: get_option('includedir') / 'primodal',
  install_tag: 'devel',
)

import('pkgconfig').generate(
  reader,
  description: 'Reads and evaluates the bispectra that pyprimodal exports',
  subdirs: 'primodal',
)

# This folder stays off the search path: during a rebuild, the copy of the .mod file is stale.
executable('example', 'example.f90', link_with: reader, implicit_include_directories: false)
